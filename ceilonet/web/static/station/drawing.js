// The mixing heights that a user has drawn for a station. They stay in this browser, with the steps to undo them.

import { dateOf, element, iso } from "../core/text.js"

const MOST_STEPS = 50 // Number of changes that can be undone.
const isPairs = (list) => Array.isArray(list) && list.every((pair) => Number.isFinite(pair?.[0]) && (pair[1] === null || pair[1] > 0))

/** Return a copy of heights by time, with changes. A height of null removes a point. */
export const merged = (heights, changes) => new Map([...new Map([...heights, ...changes])].filter(([, height]) => height !== null))

/** Open a station's drawing. `changed` is called after each change, also one in another tab. */
export function openDrawing({ name, cell, file }, changed) {
  const key = `ceilonet drawing ${location.pathname} ${name}`
  let [heights, steps, problem] = [new Map(), [], ""]

  function load() {
    try {
      const stored = JSON.parse(localStorage.getItem(key)) ?? { heights: [], steps: [] }
      if (![stored.heights, ...stored.steps].every(isPairs)) throw new TypeError()
      ;[heights, steps, problem] = [new Map(stored.heights), stored.steps, ""]
    } catch {
      problem = "This browser's stored drawing cannot be read."
    }
  }

  function save() {
    try {
      localStorage.setItem(key, JSON.stringify({ heights: [...heights], steps }))
      problem = ""
    } catch {
      problem = "This browser cannot store the drawing: download it before you leave the page."
    }
    changed()
  }

  function change(changes) {
    const before = [...changes].filter(([time, height]) => (heights.get(time) ?? null) !== height).map(([time]) => [time, heights.get(time) ?? null])
    if (before.length) steps = [...steps, before].slice(-MOST_STEPS)
    heights = merged(heights, changes)
    save()
  }

  load()
  addEventListener("storage", (event) => {
    if (event.key !== key && event.key !== null) return
    load()
    changed()
  })
  return {
    state: () => ({ heights, canUndo: steps.length > 0, problem }),
    change,
    clear: () => change([...heights.keys()].map((time) => [time, null])),
    undo() {
      heights = merged(heights, steps.pop() ?? [])
      save()
    },
    /** Download all points as a reference table. The server has made `cell` safe for a spreadsheet. */
    download() {
      const times = [...heights.keys()].sort((a, b) => a - b)
      const rows = times.map((time) => `${iso(time)},${heights.get(time)},drawn,"${cell.replaceAll('"', '""')}"\n`)
      const href = URL.createObjectURL(new Blob(["time,height_m,method,station\n", ...rows], { type: "text/csv" }))
      element("a", "", { href, download: `${file}_${dateOf(times[0] - 1)}_${dateOf(times.at(-1) - 1)}_drawn.csv` }).click()
    },
  }
}
