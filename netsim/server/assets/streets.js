// Street names: on the map, and in the search boxes.

const SUGGESTIONS = 6;
const [LABEL_SPACING_M, LETTER_PIXELS, WORLD_PIXELS] = [500, 7, 512];
const LABEL_FONT = "500 24px system-ui, sans-serif";

const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
const westFirst = (a, b) => a[0] - b[0] || a[1] - b[1];
const heading = (from, to) => Math.atan2(to[1] - from[1], to[0] - from[0]);

export class Streets {
  constructor(view) {
    this.view = view;
    this.lines = new Map();
    view.roads.names.forEach((name, link) => {
      if (!name) return;
      if (!this.lines.has(name)) this.lines.set(name, []);
      this.lines.get(name).push(view.lines[link]);
    });
    this.index = [...this.lines.keys()].map((name) => ({ name, key: plain(name) }));
  }

  /** Places for a street's name, or for two with "&" between, which mean their corner. */
  search(text) {
    const [first, second] = text.split("&").map(plain);
    const whole = this.#named(plain(text));
    if (second === undefined || whole.length) {
      return whole.slice(0, SUGGESTIONS).map((name) => ({ name, point: this.#middle(name) }));
    }
    const corners = [];
    for (const name of this.#named(first).slice(0, SUGGESTIONS)) {
      const ends = new Set(this.#ends(name).map(String));
      for (const { name: other, key } of this.index) {
        const point = other !== name && key.includes(second) && this.#ends(other).find((end) => ends.has(String(end)));
        if (point) corners.push({ name: `${name} & ${other}`, point });
      }
    }
    return corners.slice(0, SUGGESTIONS);
  }

  /** MapLibre's own text needs a font server, so each name is drawn here, as an icon. */
  label() {
    const { map } = this.view;
    map.on("styleimagemissing", ({ id }) => map.hasImage(id) || map.addImage(id, drawn(id), { pixelRatio: 2 }));
    const features = [...this.lines].flatMap(([name, lines]) => stretches(lines).flatMap((stretch) => labels(name, ...stretch, lines.length)));
    this.view.overlay("names", features, {
      type: "symbol",
      minzoom: 13,
      filter: ["<=", ["get", "zoom"], ["zoom"]],
      layout: {
        "icon-image": ["get", "name"], "icon-rotate": ["get", "angle"], "icon-padding": 6, "symbol-sort-key": ["get", "rank"],
        "icon-offset": ["interpolate", ["exponential", 1.5], ["zoom"], 13, ["literal", [0, -10]], 18, ["literal", [0, -20]]],
      },
    });
  }

  #named(key) {
    const found = key ? this.index.filter((street) => street.key.includes(key)) : [];
    const rank = (street) => (street.key === key ? 2e6 : street.key.startsWith(key) ? 1e6 : 0) + this.lines.get(street.name).length;
    return found.sort((a, b) => rank(b) - rank(a)).map((street) => street.name);
  }

  #ends(name) {
    return this.lines.get(name).flatMap((line) => [line[0], line.at(-1)]);
  }

  /** The point on the street that is nearest to its centre. */
  #middle(name) {
    const points = this.lines.get(name).flatMap((line) => line.slice(1).map((to, i) => to.map((x, axis) => (x + line[i][axis]) / 2)));
    const { lng, lat } = boundsOf(points).getCenter();
    const away = (point) => Math.hypot(point[0] - lng, point[1] - lat);
    return points.reduce((best, point) => (away(point) < away(best) ? point : best));
  }
}

/** A street's straight stretches, each as its western and its eastern end. */
function stretches(lines) {
  const segments = lines.flatMap((line) => line.slice(1).map((to, i) => [line[i], to].sort(westFirst)));
  const open = new Map(), found = [];
  for (const [from, to] of [...new Map(segments.map((ends) => [String(ends), ends])).values()].sort((a, b) => westFirst(a[0], b[0]))) {
    let stretch = open.get(String(from));
    if (stretch && Math.cos(heading(...stretch) - heading(from, to)) > 0.98) {
      open.delete(String(from));
      stretch[1] = to;
    } else {
      found.push((stretch = [from, to]));
    }
    open.set(String(to), stretch);
  }
  return found;
}

/** Points along a stretch, each with the zoom from which the name has room there. */
function labels(name, from, to, importance) {
  const [a, b] = [from, to].map((point) => maplibregl.MercatorCoordinate.fromLngLat(point));
  const length = Math.hypot(b.x - a.x, b.y - a.y), text = name.slice(0, 40);
  const angle = (180 * Math.atan2(b.y - a.y, b.x - a.x)) / Math.PI;
  const count = Math.ceil(length / a.meterInMercatorCoordinateUnits() / LABEL_SPACING_M);
  return Array.from({ length: count }, (_, i) => {
    // Every other point waits for a closer zoom, so that a long street is not named over and over.
    const sparse = count > 1 ? 14 - (i % 2) : 0;
    const zoom = Math.floor(Math.max(Math.log2((LETTER_PIXELS * text.length) / (WORLD_PIXELS * length)), sparse));
    const point = from.map((degrees, axis) => degrees + ((i + 0.5) / count) * (to[axis] - degrees));
    return feature("Point", point, { name: text, angle, zoom, rank: -importance });
  });
}

function drawn(name) {
  const pen = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
  pen.font = LABEL_FONT;
  const [width, height] = [Math.ceil(pen.measureText(name).width) + 12, 36];
  Object.assign(pen.canvas, { width, height });
  Object.assign(pen, { font: LABEL_FONT, textBaseline: "middle", lineJoin: "round", lineWidth: 8, strokeStyle: "#fff", fillStyle: "#2b3947" });
  pen.strokeText(name, 6, height / 2);
  pen.fillText(name, 6, height / 2);
  return pen.getImageData(0, 0, width, height);
}
