// The live map. `RoadMap`, `Shading`, `element` and their kin come from the reports' roadmap.js.
// Text from the data only ever enters the page as text nodes.
import { Notices, RoadCard } from "./details.js";
import { Planner } from "./planner.js";
import { Streets } from "./streets.js";
import { CityClock, ask, byId, duration, instantOf, margins } from "./common.js";

const BANDS = ["Jammed or closed", "Slow", "Busy", "Flowing"];
const [LEAST_POLL_MS, MOST_POLL_MS, FRAME_MS] = [3000, 15_000, 700];

const city = await ask("map/roads").catch((error) => {
  byId("age").textContent = "The map could not be loaded. Try again in a moment.";
  throw error;
});
byId("title").textContent = city.title;
document.title = `${city.title}: traffic now and in the next hour`;

const clock = new CityClock(city.timezone);
export const view = await RoadMap.create(byId("map"), city.roads, { touchPitch: false, fitBoundsOptions: { padding: margins(16) } });
view.map.touchZoomRotate.disableRotation();
view.map.setPaintProperty("land", "background-color", "#eef1f4");
view.map.addLayer({
  id: "kerbs", type: "line", source: "roads", minzoom: 12.5,
  layout: { "line-cap": "round", "line-join": "round" },
  paint: {
    "line-color": "#fff",
    "line-width": ["interpolate", ["exponential", 1.5], ["zoom"], 12.5, ["*", 4, ["get", "width"]], 18, ["*", 17, ["get", "width"]]],
  },
}, "roads");
const streets = new Streets(view);
const card = new RoadCard(view, clock);
const planner = new Planner(view, clock, streets);
const notices = new Notices(view, clock);
streets.label();

const slider = byId("ahead");
let traffic, shading, offline = false, player, nextPoll;

function showFrame() {
  if (!shading) return;
  const frame = slider.valueAsNumber, start = traffic.frames_s[frame];
  const words = [frame ? `In ${5 * frame} min` : "Now", `${clock.time(start)} – ${clock.time(start + 300)}`];
  words.forEach((text, index) => (byId("when").children[index].textContent = text));
  slider.ariaValueText = words.join(", ");
  view.shade(shading, frame);
  card.show(frame);
}

function showLegend() {
  const limits = [0, ...shading.breaks, 100];
  byId("legend").replaceChildren(...shading.colours.map((colour, band) => {
    const title = `${limits[band]} to ${limits[band + 1]}% of the empty road's speed`;
    return element("span", { title }, swatch(colour), BANDS[band]);
  }).reverse());
}

function showStatus() {
  const { forecast, speed, replay_ended: ended } = traffic ?? {};
  const warnings = [offline && "The service cannot be reached. This is the last that it said."];
  if (forecast) {
    const now = clock.now(), age = now - instantOf(forecast.issued);
    byId("clock").textContent = clock.time(now);
    byId("mode").textContent = clock.day(now);
    byId("age").textContent = !forecast.issued ? "No forecast yet" : `Forecast made ${age < 90 ? "just now" : `${duration(age)} ago`}`;
    const silence = forecast.data_age_s === null ? "No live data" : `No news for ${duration(forecast.data_age_s)}`;
    warnings.push(
      forecast.replay && (ended ? "The replay has ended." : `A replay${{ 0: " on hold", 1: "" }[speed] ?? ` at ${speed}× speed`}, not live.`),
      forecast.synthetic && "The traffic is synthetic.",
      forecast.stale && `${silence}: the map leans on usual traffic.`,
    );
  }
  const text = warnings.filter(Boolean).join(" "), notice = byId("notice");
  if (notice.textContent !== text) notice.textContent = text;
  notice.hidden = !text;
}

async function refresh() {
  clearTimeout(nextPoll);
  try {
    const before = traffic, fresh = await ask("map/traffic", { known: traffic?.version ?? "" });
    if (fresh.shading) shading = await Shading.from(fresh.shading, view.lines.length);
    traffic = fresh;
    clock.set(fresh.now_s, fresh.speed);
    if (!before) showLegend();
    showFrame();
    await notices.refresh();
    if (offline || fresh.shading || fresh.frames_s[0] !== before.frames_s[0]) {
      await Promise.all([card.refresh(), planner.plan({ quietly: true })]);
    }
    offline = false;
  } catch {
    offline = true;
  }
  showStatus();
  const cycleMs = traffic ? (1000 * traffic.cycle_s) / traffic.speed : 0;
  clearTimeout(nextPoll);
  if (!document.hidden) nextPoll = setTimeout(refresh, Math.min(Math.max(cycleMs / 2, LEAST_POLL_MS), MOST_POLL_MS));
}

function play(on) {
  clearInterval(player);
  byId("play").ariaPressed = on;
  if (on) player = setInterval(() => ((slider.value = (slider.valueAsNumber + 1) % traffic.frames_s.length), showFrame()), FRAME_MS);
}

const planning = () => !byId("directions").hidden;
for (const tab of document.querySelectorAll("[role=tab]")) {
  tab.onclick = () => {
    for (const other of document.querySelectorAll("[role=tab]")) {
      other.ariaSelected = other === tab;
      byId(other.getAttribute("aria-controls")).hidden = other !== tab;
    }
    view.map.getCanvas().style.cursor = planning() ? "crosshair" : "";
    document.querySelector(".maplibregl-popup")?.remove();
    if (planning()) card.choose(undefined);
  };
}
view.map.on("click", (click) => {
  if (click.originalEvent.target.closest(".maplibregl-marker")) return;
  if (planning()) planner.click(click);
  else card.choose(view.near(click.point)?.id).catch(refresh);
});
slider.oninput = () => (play(false), showFrame());
byId("play").onclick = () => play(byId("play").ariaPressed !== "true");
document.onvisibilitychange = () => document.hidden || refresh();
setInterval(showStatus, 1000);

await refresh();
view.map.once("idle", () => (byId("map").dataset.ready = ""));
view.map.triggerRepaint();
