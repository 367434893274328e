// The Directions tab: two places, a time, and the routes between them.
import { ask, byId, distance, duration, instantOf, margins } from "./common.js";

const ARROWS = {
  straight: "↑", "slight right": "↗", right: "→", "sharp right": "↘", uturn: "↓", "sharp left": "↙", left: "←", "slight left": "↖",
};
const EXCUSES = {
  NoSegment: "There is no road near one of these places. Choose one on the map.",
  NoRoute: "No open road joins these places. Try moving one a little.",
};

export class Planner {
  constructor(view, clock, streets) {
    Object.assign(this, { view, clock, streets, routes: [], chosen: 0, asked: 0 });
    this.ends = ["from", "to"].map((id, index) => this.#end(byId(id), index));
    const layout = { "line-cap": "round", "line-join": "round", "line-sort-key": ["get", "top"] };
    const byRank = (chosen, other) => ["case", ["==", ["get", "top"], 1], chosen, other];
    view.overlay("casings", [], { type: "line", layout, paint: { "line-color": "#fff", "line-width": byRank(11, 9) } });
    view.overlay("routes", [], { type: "line", layout, paint: { "line-color": byRank("#12263a", "#8894a3"), "line-width": byRank(6, 5) } });

    byId("trip").onsubmit = (submit) => submit.preventDefault();
    byId("time").onchange = () => this.plan();
    byId("timing").onchange = () => {
      byId("time").hidden = !byId("timing").value;
      byId("time").value ||= clock.field(900 * Math.ceil(clock.now() / 900 + 1));
      this.plan();
    };
    byId("swap").onclick = () => this.#setBoth(this.ends.map((end) => end.place).reverse());
    byId("clear").onclick = () => this.#setBoth([]);
  }

  /** A click on another route chooses it. Any other sets the end that is missing, or the last. */
  click({ point, lngLat }) {
    const other = this.view.near(point, ["routes"])?.properties.index;
    if (other !== undefined && other !== this.chosen) return this.#show(other);
    this.#set(this.ends.find((end) => !end.place) ?? this.ends[1], this.#placeAt(lngLat));
    this.plan();
  }

  /** With `quietly`, as when a new forecast comes, the view and the reader's choice stay. */
  async plan({ quietly = false } = {}) {
    const asked = ++this.asked, timing = byId("timing").value, kept = this.routes[this.chosen]?.distance;
    let routes = [], excuse = "";
    if (this.ends.every((end) => end.place) && (!timing || byId("time").value)) {
      const query = { alternatives: 2, steps: true, overview: "full", geometries: "geojson" };
      if (timing) query[timing] = byId("time").value;
      if (timing === "arrive_by") query.probability = 0.9;
      const places = this.ends.map((end) => end.place.point.map((degrees) => degrees.toFixed(6))).join(";");
      try {
        ({ routes } = await ask(`route/v1/driving/${places}`, query));
      } catch (error) {
        if (quietly) return;
        excuse = EXCUSES[error.code] ?? (error.code ? error.message : "The service cannot be reached.");
      }
    }
    if (asked !== this.asked) return;
    this.routes = routes;
    this.#show(quietly ? Math.max(routes.findIndex((route) => route.distance === kept), 0) : 0);
    if (excuse) byId("routes").replaceChildren(element("p", { className: "error" }, excuse));
    if (routes.length && !quietly) this.#reveal(routes.flatMap((route) => route.geometry.coordinates));
  }

  #reveal(points) {
    this.view.map.resize().fitBounds(boundsOf(points), { padding: margins(40), maxZoom: 16, duration: 600 });
  }

  #show(chosen) {
    this.chosen = chosen;
    const { routes, view } = this;
    const lines = routes.map((route, index) => feature("LineString", route.geometry.coordinates, { index, top: +(index === chosen) }));
    view.overlay("casings", lines);
    view.overlay("routes", lines);
    view.map.setPaintProperty("roads", "line-opacity", routes.length ? 0.55 : 1);
    const hint = element("p", { className: "hint" }, "Choose two places on the map, or type a street. Two streets with & between mean their corner.");
    byId("routes").replaceChildren(...(routes.length ? [...routes.map((route, index) => this.#card(route, index)), steps(routes[chosen])] : [hint]));
  }

  #card(route, index) {
    const [leaves, arrives] = [route.depart, route.arrive].map(instantOf), { summary } = route.legs[0];
    const [low, high] = [Math.floor(route.duration_low / 60), Math.ceil(route.duration_high / 60)];
    const chance = route.chance_on_time === undefined ? "" : `, ${Math.min(Math.round(100 * route.chance_on_time), 99)}% on time`;
    const past = leaves < this.clock.now() - 120 && byId("timing").value ? " That departure has passed." : "";
    return element("button", { className: "route", ariaPressed: index === this.chosen, onclick: () => this.#show(index) },
      element("b", {}, duration(route.duration)),
      element("span", {}, `${this.clock.moment(leaves)} – ${this.clock.time(arrives)}`),
      element("small", {}, `${distance(route.distance)}${summary ? ` by ${summary}` : ""}`),
      element("small", {}, `Likely ${low} to ${high} min${chance}.${past}`));
  }

  #end(input, index) {
    const pin = element("i", { className: index ? "pin last" : "pin" }, "AB"[index]);
    const end = { input, marker: new maplibregl.Marker({ element: pin, draggable: true }), place: undefined };
    end.marker.on("dragend", () => (this.#set(end, this.#placeAt(end.marker.getLngLat())), this.plan()));

    const list = byId("suggestions");
    let found = [], active = 0;
    const take = (place) => {
      this.#set(end, place);
      input.blur();
      this.ends.find((other) => !other.place)?.input.focus();
      if (!this.ends.every((other) => other.place)) this.view.map.easeTo({ center: place.point });
      this.plan();
    };
    const offer = () => {
      const option = (place, row) => element("li", {
        role: "option", ariaSelected: row === active,
        onmousedown: (press) => (press.preventDefault(), take(place)), // A click would come after the blur.
      }, place.name);
      list.hidden = !input.value.trim();
      list.replaceChildren(...(found.length ? found.map(option) : [element("li", { className: "hint" }, "No street has that name.")]));
    };
    input.onfocus = () => input.select();
    input.onblur = () => ([list.hidden, found, input.value] = [true, [], end.place?.name ?? ""]);
    input.oninput = () => {
      [found, active] = [this.streets.search(input.value), 0];
      if (!input.value) (this.#set(end, undefined), this.plan());
      offer();
    };
    input.onkeydown = (press) => {
      const move = { ArrowDown: 1, ArrowUp: found.length - 1 }[press.key];
      if (press.key === "Escape") input.blur();
      if (!found.length || (move === undefined && press.key !== "Enter")) return;
      press.preventDefault();
      if (move === undefined) return take(found[active]);
      active = (active + move) % found.length;
      offer();
    };
    return end;
  }

  #placeAt(lngLat) {
    const name = this.view.roads.names[this.view.near(this.view.map.project(lngLat))?.id];
    return { name: name || `${lngLat.lat.toFixed(4)}, ${lngLat.lng.toFixed(4)}`, point: lngLat.wrap().toArray() };
  }

  #set(end, place) {
    end.place = place;
    end.input.value = place?.name ?? "";
    if (place) end.marker.setLngLat(place.point).addTo(this.view.map);
    else end.marker.remove();
  }

  #setBoth(places) {
    this.ends.forEach((end, index) => this.#set(end, places[index]));
    this.plan();
  }
}

function steps(route) {
  const row = ({ maneuver, distance: metres }) => element("li", {},
    element("i", { ariaHidden: true }, { depart: "A", arrive: "B" }[maneuver.type] ?? ARROWS[maneuver.modifier] ?? "↑"),
    element("span", {}, maneuver.instruction),
    element("small", {}, metres ? distance(metres) : ""));
  return element("ol", { className: "steps" }, ...route.legs[0].steps.map(row));
}
