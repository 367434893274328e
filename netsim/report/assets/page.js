// Brings each map of a report to life: shadings, the slider, overlays and pop-ups.
"use strict";

const LONGEST_ANIMATION_MS = 20000;

function addSlider(controls, frames, first, show) {
  const slider = element("input", { type: "range", min: 0, max: frames.length - 1, value: first, ariaLabel: "Time" });
  const label = element("output", {}, frames[first]);
  const play = element("button", { className: "play" }, "Play");
  let timer = null;
  slider.oninput = () => {
    label.textContent = frames[slider.value];
    show(Number(slider.value));
  };
  const advance = () => {
    slider.value = (Number(slider.value) + 1) % frames.length;
    slider.oninput();
  };
  play.onclick = () => {
    clearInterval(timer);
    timer = timer ? null : setInterval(advance, Math.min(600, LONGEST_ANIMATION_MS / frames.length));
    play.textContent = timer ? "Pause" : "Play";
  };
  controls.append(play, slider, label);
}

/** Draw traces and marks, and return their entries for the legend, which switch them on and off. */
function addOverlays(view, { traces, marks }) {
  const entry = (id, overlay, className) => {
    const box = element("input", { type: "checkbox", checked: true });
    box.onchange = () => view.map.setLayoutProperty(id, "visibility", box.checked ? "visible" : "none");
    return element("label", {}, box, swatch(overlay.colour, className), overlay.name);
  };
  const lines = traces.map((trace, i) => {
    const stroke = trace.dashed ? { "line-width": 3.5, "line-dasharray": [1.4, 1] } : { "line-width": 7, "line-opacity": 0.85 };
    view.overlay(`trace-${i}`, [feature("LineString", trace.points)], {
      type: "line", layout: { "line-join": "round" }, paint: { "line-color": trace.colour, ...stroke },
    });
    return entry(`trace-${i}`, trace, trace.dashed ? "dashed" : "");
  });
  const points = marks.map((set, i) => {
    // A crowd of marks must not hide the roads when seen from afar.
    const [radius, stroke] = set.points.length > 300 ? [0.5, 0.5] : [3, 1.5];
    const byZoom = (far, near) => ["interpolate", ["linear"], ["zoom"], 12, far, 17, near];
    const features = set.points.map((point, k) => feature("Point", point, { kind: set.name, label: set.labels[k] }));
    view.overlay(`marks-${i}`, features, {
      type: "circle",
      paint: {
        "circle-radius": byZoom(radius, 4), "circle-color": "#fff",
        "circle-stroke-width": byZoom(stroke, 2), "circle-stroke-color": set.colour,
      },
    });
    return entry(`marks-${i}`, set, "dot");
  });
  return [...lines, ...points];
}

async function mount(holder) {
  const data = JSON.parse(holder.querySelector("script").textContent);
  const [controls, canvas, legend] = ["controls", "canvas", "legend"].map((className) => element("div", { className }));
  holder.append(controls, canvas, legend);
  const focus = data.traces.flatMap((trace) => trace.points);
  const view = await RoadMap.create(canvas, data.roads, { focus, cooperativeGestures: true });
  const shadings = await Promise.all(data.shadings.map((packed) => Shading.from(packed, data.roads.ids.length)));
  const switches = addOverlays(view, data);
  let [shading] = shadings, frame = data.firstFrame;

  const draw = () => {
    if (shading) view.shade(shading, frame);
    legend.replaceChildren(...(shading?.legend() ?? []), ...switches);
  };
  if (shadings.length > 1) {
    const menu = element("select", { ariaLabel: "Colour by" }, ...shadings.map(({ name }) => element("option", {}, name)));
    menu.onchange = () => { shading = shadings[menu.selectedIndex]; draw(); };
    controls.append(menu);
  }
  if (data.frames.length > 1) addSlider(controls, data.frames, frame, (chosen) => { frame = chosen; draw(); });
  view.map.on("click", ({ point, lngLat }) => {
    const found = view.near(point, ["roads", ...data.marks.map((_, i) => `marks-${i}`)]);
    if (found?.layer.id === "roads") {
      const lines = shadings.map((s) => `${s.name}: ${formatNumber(s.value(frame, found.id))} ${s.unit}`);
      view.popup(lngLat, view.title(found.id), ...lines);
    } else if (found) {
      view.popup(lngLat, found.properties.kind, found.properties.label);
    }
  });
  draw();
  holder.view = view;
  await view.map.once("idle");
  holder.dataset.ready = "true";
}

for (const holder of document.querySelectorAll(".roadmap")) {
  mount(holder).catch((error) => {
    holder.replaceChildren(element("p", { className: "banner" }, "The map could not be drawn. It needs a browser with WebGL."));
    console.error(error);
  });
}
