// The sections below the plot. The address lists those that are open, and holds the range of each one's charts.

import { asked, go, link } from "../core/address.js"
import { part } from "../core/parts.js"
import { $, DAY, all, dateOf, iso, say, toMinute, toSecond } from "../core/text.js"
import { chart } from "./chart.js"
import { zoom } from "./view.js"

const TIME = { type: "datetime", label: "UTC", least: 4 * DAY }
/** Each section's x axis, what its data depend on, and what it says without any. */
const SECTIONS = {
  housekeeping: {
    axis: { ...TIME, words: (x) => `${toSecond(x)} UTC` },
    query: ({ from, to }) => ({ from: iso(from), to: iso(to) }),
    none: "The files of this period hold no housekeeping.",
  },
  health: { axis: { ...TIME, words: dateOf }, none: "There is no day with results yet." },
  constant: { axis: { ...TIME, words: (x) => `${toMinute(x)} UTC` }, none: "There is no constant yet." },
  corrections: {
    axis: { type: "linear", label: "range (m)", least: 100, words: (x) => `Range ${Math.round(x)} m` },
    query: ({ date }) => ({ date }),
    none: "No correction applies to the day shown.",
  },
}
const opened = () => asked("open")?.split(",") ?? []

/** Return a function that draws one section's charts. `view()` gives the state of the time-height plot. */
function section(id, { axis, query, none }, name, view) {
  const [place, note, reset] = [$(`#${id} .charts`), $(`#${id} .note`), $(`#${id} [data-go]`)]
  const charts = new Map()
  let answer = null

  // Housekeeping shares the period of the time-height plot. Any other section has a parameter of its own.
  function span() {
    const own = id === "housekeeping" ? [view().from, view().to] : asked(id)?.split(",").map(Number)
    return own?.length === 2 && own.every((x) => Math.abs(x) < 1e13) && own[0] < own[1] ? own : null
  }
  function moved(from, to) {
    if (id !== "housekeeping") go({ [id]: [Math.floor(from), Math.ceil(to)].join() })
    else zoom({ from, to }, 1)
  }
  function show() {
    for (const data of answer?.charts ?? [])
      if (data.series.length && !charts.has(data.title)) charts.set(data.title, chart(place, data, axis, moved))
    for (const [title, made] of charts) made.then((draw) => draw(answer?.charts.find((data) => data.title === title), span()))
    if (reset) reset.hidden = !span()
  }
  const want = part((fresh, error) => {
    answer = fresh
    say(note, error ? "The charts are not loaded." : answer?.charts.every(({ series }) => !series.length) ? none : "")
    show()
  }, { place })
  return () => {
    want(opened().includes(id) ? link("data/charts", { name, of: id, ...query?.(view()) }) : null)
    show()
  }
}

/** Set up the sections, and return a function that draws them. */
export function openSections(name, view) {
  const sections = Object.entries(SECTIONS).map(([id, kind]) => section(id, kind, name, view))
  for (const details of all("main details")) {
    details.querySelector("summary").onclick = (event) => {
      event.preventDefault()
      go({ open: [...opened().filter((id) => id !== details.id), ...(details.open ? [] : [details.id])].join() })
    }
  }
  return () => {
    for (const details of all("main details")) details.open = opened().includes(details.id)
    for (const draw of sections) draw()
  }
}
