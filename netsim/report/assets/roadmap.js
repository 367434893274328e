// A MapLibre map of a network's roads, as netsim/report/roadmap.py packs them.
// Text from the data only ever enters the page as text nodes.
"use strict";

const NO_VALUE = 65535;
const UNSHADED = "#c3cad2";
const WIDTH_BY_RANK = [1.9, 1.7, 1.5, 1.3, 1.1, 0.75];

/** An element with properties and children; strings become text nodes. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

async function unpack(text, ArrayType) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new ArrayType(await new Response(stream).arrayBuffer());
}

function formatNumber(value) {
  if (Number.isNaN(value)) return "–";
  const options = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en", options);
}

function feature(type, coordinates, properties = {}) {
  return { type: "Feature", properties, geometry: { type, coordinates } };
}

function collection(features) {
  return { type: "FeatureCollection", features };
}

function boundsOf(points) {
  return points.reduce((box, point) => box.extend(point), new maplibregl.LngLatBounds());
}

function swatch(colour, className = "") {
  const made = element("i", { className });
  made.style.borderColor = colour;
  return made;
}

/** A value for each link and frame, with the colours that stand for them. */
class Shading {
  static async from(packed, links) {
    return Object.assign(new Shading(), packed, { links, codes: await unpack(packed.codes, Uint16Array) });
  }

  value(frame, link) {
    const code = this.codes[(this.codes.length > this.links ? frame * this.links : 0) + link];
    return code === NO_VALUE ? NaN : this.base + code * this.step;
  }

  colour(frame, link) {
    const value = this.value(frame, link);
    if (Number.isNaN(value)) return UNSHADED;
    let band = 0;
    while (band < this.breaks.length && value >= this.breaks[band]) band++;
    return this.colours[band];
  }

  legend() {
    const cuts = this.breaks.map(formatNumber);
    const label = (band) =>
      band === 0 ? `under ${cuts[0]}` : band === cuts.length ? `${cuts[band - 1]} or more` : `${cuts[band - 1]} to ${cuts[band]}`;
    const title = element("b", {}, this.unit ? `${this.name}, ${this.unit}` : this.name);
    return [title, ...this.colours.map((colour, band) => element("span", {}, swatch(colour), label(band)))];
  }
}

class RoadMap {
  /** Draw the roads in `container`, opening on the points in `focus` or else on all of them. */
  static async create(container, roads, { focus = [], ...options } = {}) {
    const [rank, sizes, steps] = await Promise.all([
      unpack(roads.rank, Uint8Array), unpack(roads.sizes, Int32Array), unpack(roads.steps, Int32Array),
    ]);
    let at = 0, lon = 0, lat = 0;
    const nextPoint = () => [(lon += steps[at++]) / 1e6, (lat += steps[at++]) / 1e6];
    const lines = Array.from(sizes, (size) => Array.from({ length: size }, nextPoint));
    const map = new maplibregl.Map({
      container,
      style: { version: 8, sources: {}, layers: [{ id: "land", type: "background", paint: { "background-color": "#fbfcfd" } }] },
      bounds: boundsOf(focus.length ? focus : lines.flat()),
      fitBoundsOptions: { padding: focus.length ? 60 : 20, maxZoom: 17 },
      attributionControl: false,
      dragRotate: false,
      ...options,
    });
    map.addControl(new maplibregl.NavigationControl({ showCompass: false }));
    map.addControl(new maplibregl.ScaleControl());
    if (roads.credit) {
      const credit = element("div", { className: "maplibregl-ctrl maplibregl-ctrl-attrib" }, roads.credit);
      map.addControl({ onAdd: () => credit, onRemove() {} }, "bottom-right");
    }
    await map.once("load");

    const features = lines.map((line, id) => ({ id, ...feature("LineString", line, { width: WIDTH_BY_RANK[rank[id]] }) }));
    const byZoom = (scale) => [
      "interpolate", ["exponential", 1.5], ["zoom"],
      9, ["*", 0.5 * scale, ["get", "width"]], 14, ["*", 1.9 * scale, ["get", "width"]], 18, ["*", 6 * scale, ["get", "width"]],
    ];
    map.addSource("roads", { type: "geojson", data: collection(features), tolerance: 0.1 });
    map.addLayer({
      id: "roads", type: "line", source: "roads",
      layout: { "line-cap": "round", "line-join": "round", "line-sort-key": ["get", "width"] },
      paint: {
        "line-color": ["coalesce", ["feature-state", "colour"], UNSHADED],
        "line-width": byZoom(1),
        // Each direction is drawn on its own side of the road.
        "line-offset": byZoom(0.55 * roads.side),
      },
    });
    return Object.assign(new RoadMap(), { map, roads, lines, painted: new Array(lines.length).fill(UNSHADED) });
  }

  shade(shading, frame) {
    this.painted.forEach((old, id) => {
      const colour = shading.colour(frame, id);
      if (colour === old) return;
      this.painted[id] = colour;
      this.map.setFeatureState({ source: "roads", id }, { colour });
    });
  }

  /** Show features in the named layer, making it with `style` on first use. */
  overlay(id, features, style) {
    if (this.map.getSource(id)) {
      this.map.getSource(id).setData(collection(features));
      return;
    }
    this.map.addSource(id, { type: "geojson", data: collection(features) });
    this.map.addLayer({ id, source: id, ...style });
  }

  /** The feature of these layers under a point of the screen, or else one close by. */
  near(point, layers = ["roads"]) {
    for (const reach of [1, 4, 10]) {
      const box = [[point.x - reach, point.y - reach], [point.x + reach, point.y + reach]];
      const [found] = this.map.queryRenderedFeatures(box, { layers });
      if (found) return found;
    }
    return undefined;
  }

  title(link) {
    const name = this.roads.names[link];
    return name ? `${name} (link ${this.roads.ids[link]})` : `Link ${this.roads.ids[link]}`;
  }

  popup(place, title, ...lines) {
    const content = element("div", {}, element("b", {}, title), ...lines.map((line) => element("div", {}, line)));
    new maplibregl.Popup({ closeButton: false, maxWidth: "320px" }).setLngLat(place).setDOMContent(content).addTo(this.map);
  }
}
