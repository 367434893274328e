// The Traffic tab: one road's forecast, and the incidents and events.
import { ask, byId, distance, duration, instantOf } from "./common.js";

const SLOT_S = 300;
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [340, 118, 28, 16, 8, 20];

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, value));
  made.append(...children);
  return made;
}

/** `rows` are [instant, mean, low, high], and `seen` are [instant, value]. */
function chart(caption, rows, seen, cursor, clock) {
  const [start, end] = [Math.min(rows[0][0], seen[0]?.[0] ?? Infinity), rows.at(-1)[0]];
  const most = Math.max(2, ...rows.flatMap((row) => row.slice(1)), ...seen.map((row) => row[1]));
  const unit = 2 * 10 ** Math.max(Math.floor(Math.log10(most / 2)), 0);
  const top = unit * Math.ceil(most / unit);
  const x = (instant) => LEFT + ((WIDTH - LEFT - RIGHT) * (instant - start)) / (end - start || 1);
  const y = (value) => HEIGHT - BOTTOM - ((HEIGHT - BOTTOM - TOP) * value) / top;
  const through = (column) => rows.map((row) => `${x(row[0])},${y(row[column] ?? row[1])}`);
  const step = 900 * Math.ceil((end - start) / 4000), ticks = [];
  for (let tick = step * Math.ceil(start / step); tick <= end; tick += step) ticks.push(tick);
  const drawing = shape("svg", { class: "chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": caption },
    ...[0, top / 2, top].flatMap((value) => [
      shape("line", { class: "grid", x1: LEFT, x2: WIDTH - RIGHT, y1: y(value), y2: y(value) }),
      shape("text", { x: LEFT - 5, y: y(value) + 4, "text-anchor": "end" }, String(value)),
    ]),
    ...ticks.map((tick) => shape("text", { x: x(tick), y: HEIGHT - 4, "text-anchor": "middle" }, clock.time(tick))),
    shape("polygon", { class: "band", points: [...through(2), ...through(3).reverse()].join(" ") }),
    shape("polyline", { class: "mean", points: through(1).join(" ") }),
    ...seen.map(([instant, value]) => shape("circle", { class: "seen", cx: x(instant), cy: y(value), r: 2.2 })),
    shape("line", { class: "cursor", x1: x(cursor), x2: x(cursor), y1: TOP, y2: HEIGHT - BOTTOM }));
  return element("figure", {}, element("figcaption", {}, caption), drawing);
}

export class RoadCard {
  constructor(view, clock) {
    Object.assign(this, { view, clock, link: undefined, frame: 0 });
    view.overlay("chosen", [], {
      type: "line", layout: { "line-cap": "round", "line-join": "round" },
      paint: { "line-color": "#12263a", "line-width": 2, "line-gap-width": ["interpolate", ["linear"], ["zoom"], 11, 4, 18, 24] },
    });
  }

  async choose(link) {
    this.link = link;
    this.view.overlay("chosen", link === undefined ? [] : [feature("LineString", this.view.lines[link])]);
    await this.refresh();
  }

  async refresh() {
    const { link } = this;
    let road, history;
    if (link !== undefined) {
      const id = encodeURIComponent(this.view.roads.ids[link]);
      road = await ask(`v1/links/${id}`);
      history = road.has_detector ? await ask(`v1/detectors/${id}`, { hours: 1 }) : undefined;
    }
    if (link !== this.link) return;
    Object.assign(this, { road, history });
    this.show(this.frame);
  }

  show(frame) {
    this.frame = frame;
    const { road, history, clock } = this;
    byId("road").hidden = !road;
    byId("road-hint").hidden = Boolean(road);
    if (!road) return;
    const slots = road.slots.slice(0, 12), slot = slots[Math.min(frame, slots.length - 1)], cursor = instantOf(slot.time);
    const series = (...names) => slots.filter((s) => s[names[0]] !== null).map((s) => [instantOf(s.time), ...names.map((name) => s[name])]);
    const fact = (value, label) => element("div", {}, element("b", {}, value), element("small", {}, label));
    const open = slot.travel_time_s !== null, counts = series("count", "count_low", "count_high");
    const seen = (history?.records ?? []).filter((record) => record.count !== null)
      .map((record) => [instantOf(record.time), (record.count * SLOT_S) / history.slot_s / history.lane_share]);
    const close = element("button", { className: "link", onclick: () => this.choose(undefined) }, "Close");
    byId("road").replaceChildren(
      element("div", { className: "row" },
        element("div", {}, element("h2", {}, road.name || "Unnamed road"), element("small", {}, `${distance(road.length_m)}, ${this.#direction()}`)),
        close),
      element("div", { className: "facts" },
        fact(open ? `${Math.round(slot.speed_kmh)} km/h` : "Closed", `at ${clock.time(cursor)}`),
        fact(open ? duration(slot.travel_time_s) : "–", "to drive it"),
        fact(`${Math.round(road.quiet_speed_kmh)} km/h`, "when empty")),
      chart("Speed in km/h, with waits at the junction", series("speed_kmh", "speed_low_kmh", "speed_high_kmh"), [], cursor, clock),
      ...(counts.some((row) => row[3] > 0) ? [chart(`Vehicles in five minutes${seen.length ? "; dots were counted" : ""}`, counts, seen, cursor, clock)] : []),
      element("p", { className: "hint" }, "Nine times in ten, the truth should lie in the shaded band."));
  }

  #direction() {
    const line = this.view.lines[this.link], [from, to] = [line[0], line.at(-1)];
    const turns = Math.atan2((to[0] - from[0]) * Math.cos((from[1] * Math.PI) / 180), to[1] - from[1]) / (2 * Math.PI);
    return ["north", "east", "south", "west"].at(Math.round(4 * turns)) + "bound";
  }
}

export class Notices {
  constructor(view, clock) {
    Object.assign(this, { view, clock, markers: [] });
  }

  async refresh() {
    const [{ incidents }, { events }] = await Promise.all([ask("v1/incidents"), ask("v1/events")]);
    const notices = [...incidents.map((each) => this.#incident(each)), ...events.map((each) => this.#event(each))];
    if (JSON.stringify(notices) === this.shown) return;
    this.shown = JSON.stringify(notices);
    this.markers.forEach((marker) => marker.remove());
    this.markers = notices.map((notice) => {
      const sign = element("button", { className: `sign ${notice.kind}`, ariaLabel: notice.title }, notice.symbol);
      sign.onclick = (click) => (click.stopPropagation(), this.#open(notice));
      return new maplibregl.Marker({ element: sign }).setLngLat(notice.place).addTo(this.view.map);
    });
    const rows = notices.map((notice) =>
      element("button", { className: "notice", onclick: () => this.#visit(notice) },
        element("i", { className: `sign ${notice.kind}`, ariaHidden: true }, notice.symbol),
        element("span", {}, element("b", {}, notice.title), ...notice.lines.map((line) => element("small", {}, line)))));
    byId("notices").replaceChildren(element("h3", {}, rows.length ? "Incidents and events" : "No incidents or events are known"), ...rows);
  }

  #visit(notice) {
    this.view.map.easeTo({ center: notice.place, zoom: Math.max(this.view.map.getZoom(), 15) });
    this.#open(notice);
  }

  #open(notice) {
    document.querySelector(".maplibregl-popup")?.remove();
    this.view.popup(notice.place, notice.title, ...notice.lines);
  }

  #span({ start, end }) {
    const [from, to] = [start, end].map((time) => time && this.clock.moment(instantOf(time)));
    return to ? `${from} to ${to}` : `since ${from}`;
  }

  #incident(incident) {
    const effects = [
      incident.closed && "Closed",
      incident.lanes_closed && `${incident.lanes_closed} ${incident.lanes_closed === 1 ? "lane" : "lanes"} closed`,
      incident.capacity_factor !== null && "Less room than usual",
      incident.speed_kmh && `Limit ${incident.speed_kmh} km/h`,
      incident.delay_s !== null && `Unusual queue, ${duration(incident.delay_s)} of delay`,
    ].filter(Boolean);
    return {
      kind: instantOf(incident.start) > this.clock.now() ? "later" : incident.source,
      symbol: incident.closed ? "×" : "!",
      place: [incident.lon, incident.lat],
      title: incident.street || "Unnamed road",
      lines: [incident.description, [...effects, this.#span(incident)].join(", ")].filter(Boolean),
    };
  }

  #event(event) {
    const lines = [`${formatNumber(event.attendance)} people, ${this.#span(event)}`];
    return { kind: "event", symbol: "★", place: [event.lon, event.lat], title: event.name || "Event", lines };
  }
}
