// Street names: on the map, and in the search boxes.

const SUGGESTIONS = 6;
const LABEL_FONT = "500 24px system-ui, sans-serif";

const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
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
    const features = [...this.lines].flatMap(([name, lines]) =>
      chains(lines).map((line) => feature("LineString", line, { name: name.slice(0, 40), rank: -lines.length })));
    this.view.overlay("names", features, {
      type: "symbol",
      minzoom: 13,
      layout: {
        "icon-image": ["get", "name"], "icon-rotation-alignment": "map", "icon-padding": 10,
        "symbol-placement": "line", "symbol-spacing": 420, "symbol-sort-key": ["get", "rank"],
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

/** A street's links joined into runs that are long enough for its name, each reading eastward. */
function chains(lines) {
  const eastward = lines.map((line) => (line[0][0] <= line.at(-1)[0] ? line : line.toReversed()));
  const distinct = new Map(eastward.map((line) => [`${line[0]} ${line.at(-1)}`, line]));
  const open = new Map(), runs = [];
  for (const line of [...distinct.values()].sort((a, b) => a[0][0] - b[0][0])) {
    let run = open.get(String(line[0]));
    if (run && Math.cos(heading(run.at(-2), run.at(-1)) - heading(line[0], line[1])) > 0.8) {
      open.delete(String(line[0]));
      run.push(...line.slice(1));
    } else {
      runs.push((run = [...line]));
    }
    open.set(String(run.at(-1)), run);
  }
  return runs;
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
