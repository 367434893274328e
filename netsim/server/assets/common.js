// What the page's parts share: times and figures as a traveller reads them, and calls to the service.

/** Times on the city's clock, wherever the reader is. Instants are seconds since 1970. */
export class CityClock {
  constructor(timeZone) {
    const time = { timeZone, hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
    this.times = new Intl.DateTimeFormat("en-GB", time);
    this.days = new Intl.DateTimeFormat("en-GB", { timeZone, weekday: "short", day: "numeric", month: "short" });
    this.fields = new Intl.DateTimeFormat("sv-SE", { ...time, year: "numeric", month: "2-digit", day: "2-digit" });
    this.set(Date.now() / 1000, 1);
  }

  set(instant, speed) {
    Object.assign(this, { instant, speed, setAt: performance.now() });
  }

  now() {
    return this.instant + (this.speed * (performance.now() - this.setAt)) / 1000;
  }

  day(instant) {
    return this.days.format(1000 * instant);
  }

  time(instant) {
    return this.times.format(1000 * instant);
  }

  /** The time, and the day too unless it is today. */
  moment(instant) {
    return this.day(instant) === this.day(this.now()) ? this.time(instant) : `${this.day(instant)} ${this.time(instant)}`;
  }

  /** As a `datetime-local` input wants it. */
  field(instant) {
    return this.fields.format(1000 * instant).replace(" ", "T");
  }
}

export const instantOf = (text) => Date.parse(text) / 1000;

export function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 59.5) return `${Math.round(seconds)} s`;
  if (minutes >= 48 * 60) return `${Math.round(minutes / 1440)} days`;
  return minutes < 90 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function distance(metres) {
  return metres < 995 ? `${Math.max(10, 10 * Math.round(metres / 10))} m` : `${(metres / 1000).toFixed(1)} km`;
}

/** The service's JSON. A refusal is thrown, with its `code`. */
export async function ask(path, query = {}) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(60_000) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.message), { code: body.code });
  return body;
}

export const byId = (id) => document.getElementById(id);

/** Padding that keeps the map's subject clear of the timeline, where that floats over it. */
export function margins(pixels) {
  const [map, timeline] = ["map", "timeline"].map((id) => byId(id).getBoundingClientRect());
  const covered = timeline.height ? Math.max(map.bottom - timeline.top, 0) : 0;
  return { top: pixels, left: pixels, right: pixels, bottom: pixels + covered };
}
