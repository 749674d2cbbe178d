"use strict";

const config = JSON.parse(document.getElementById("config").textContent);
const drawn = new Map();
let busy = false;

function longestLabel(spec) {
  const labels = (spec.layer ?? [spec]).flatMap(({ encoding }) => encoding?.color?.scale?.domain ?? []);
  return Math.max(9, ...labels.map((label) => label.length ?? 0));
}

async function draw(panel) {
  const spec = JSON.parse(panel.querySelector("script").textContent);
  const room = panel.clientWidth;
  const before = drawn.get(panel);
  drawn.set(panel, { room });
  if ("toScale" in panel.dataset) {
    const width = Math.min(room, 1.15 * spec.width);
    [spec.width, spec.height] = [width, spec.height * width / spec.width];
  } else {
    spec.width = room;
  }
  for (const slider of before?.result ? spec.params ?? [] : []) {
    slider.value = before.result.view.signal(slider.name);
  }
  before?.result?.finalize();
  spec.autosize = { type: "fit-x", contains: "padding" };
  spec.config = {
    ...config,
    legend: {
      ...config.legend,
      columns: Math.max(1, Math.floor((room - 50) / (6 * longestLabel(spec) + 30))),
      labelLimit: room - 100,
      layout: { bottom: { direction: room < 600 ? "vertical" : "horizontal" } },
    },
  };
  const renderer = "dense" in panel.dataset ? "canvas" : "svg";
  const options = { renderer, actions: false, defaultStyle: false };
  drawn.set(panel, { room, result: await vegaEmbed(panel.querySelector(".chart"), spec, options) });
}

// One panel at a time, the nearest to the reader first, so that the page never freezes.
async function drawAll() {
  if (busy) return;
  busy = true;
  document.body.dataset.state = "drawing";
  const distance = (panel) => Math.abs(panel.getBoundingClientRect().top - innerHeight / 3);
  for (;;) {
    const [next] = [...document.querySelectorAll(".panel")]
      .filter((panel) => panel.clientWidth && drawn.get(panel)?.room !== panel.clientWidth)
      .sort((a, b) => distance(a) - distance(b));
    if (!next) break;
    try {
      await draw(next);
    } catch (error) {
      next.querySelector(".chart").textContent = `This figure could not be drawn: ${error}`;
      console.error(error);
    }
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.state = "drawn";
  busy = false;
}

const tabs = document.querySelectorAll("#detail .tabs button");
for (const chosen of tabs) {
  chosen.addEventListener("click", () => {
    for (const tab of tabs) {
      tab.setAttribute("aria-pressed", tab === chosen);
      document.getElementById(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
    }
    drawAll();
  });
}

// A line has one colour throughout its figure, so one rule hides it in every panel.
document.querySelectorAll("figure").forEach((figure, number) => {
  figure.dataset.number = number;
  const hiding = document.head.appendChild(document.createElement("style"));
  const switches = [...figure.querySelectorAll(".legend button")];
  for (const pressed of switches) {
    pressed.addEventListener("click", () => {
      pressed.setAttribute("aria-pressed", pressed.getAttribute("aria-pressed") === "false");
      hiding.textContent = switches
        .filter((one) => one.getAttribute("aria-pressed") === "false")
        .map(({ dataset: { colour } }) => `[stroke="${colour}"], [fill="${colour}"]`)
        .map((marks) => `[data-number="${number}"] .role-mark :is(${marks}) { display: none; }`)
        .join("");
    });
  }
});

addEventListener("resize", drawAll);
drawAll();
