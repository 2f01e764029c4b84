// The pen and the eraser, which turn strokes on the time-height plot into changes of the drawing.

import { asked, go } from "../core/address.js"
import { $, all, clamp, say } from "../core/text.js"
import { merged, openDrawing } from "./drawing.js"
import { intervalAt } from "./results.js"

export const tool = () => (["draw", "erase"].includes(asked("tool")) ? asked("tool") : null)

/** Return [end of interval, height] for each interval with results that the line between two points crosses. */
function crossed(results, start, end) {
  if (!results?.columns) return []
  const { interval: length } = results
  const [first, last] = [start.x, end.x].sort((a, b) => a - b).map((x) => Math.ceil(x / length) * length)
  const found = []
  for (let time = first; time <= last; time += length) {
    const share = start.x === end.x ? 1 : clamp((time - length / 2 - start.x) / (end.x - start.x), 0, 1)
    const height = Math.max(Math.round(start.y + share * (end.y - start.y)), 1)
    if (tool() === "erase") found.push([time, null])
    else if (intervalAt(results, time)) found.push([time, height])
  }
  return found
}

/** Describe the drawing, and how the retrieved heights in sight differ from it. */
function summary(heights, { view, results }) {
  if (!heights.size) return "Nothing is drawn."
  const errors = (results?.intervals ?? [])
    .filter((one) => one && one.time > view.from && one.time <= view.to)
    .map((one) => one.height - heights.get(one.time)).filter(isFinite)
  const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length
  const scores = ` In the period shown: pairs ${errors.length}, bias ${Math.round(mean(errors))} m, RMSE ${Math.round(mean(errors.map((error) => error ** 2)) ** 0.5)} m.`
  return `Heights drawn: ${heights.size}.${errors.length ? scores : ""}`
}

/** Set up the tools. `scene()` gives what the plot shows, `changed` draws it again, and `pointed` reads a point out. */
export function openPen(station, plot, { scene, changed, pointed }) {
  const drawing = openDrawing(station, changed)
  const sheet = $("#sheet")
  let stroke = null // The changes of the stroke in progress.
  let previous = null // The point from which the line goes on.

  function lineTo(point) {
    const changes = crossed(scene().results, previous ?? point, point)
    previous = point
    return changes
  }
  function follow(event) {
    const [{ x, y }, { from, to, bottom, top }] = [plot.under(event), plot.box()]
    const point = { x: clamp(x, from + 1, to), y: clamp(y, bottom, top) }
    if (event.type === "pointerdown" && event.button === 0 && x === point.x && y === point.y) {
      sheet.setPointerCapture(event.pointerId)
      ;[stroke, previous] = [new Map(), null]
    }
    pointed(point)
    if (!stroke) return
    for (const change of lineTo(point)) stroke.set(...change)
    changed()
  }
  sheet.onpointerdown = sheet.onpointermove = follow
  sheet.onlostpointercapture = () => {
    const changes = stroke
    ;[stroke, previous] = [null, null]
    drawing.change(changes)
  }

  function undo() {
    previous = null
    drawing.undo()
  }
  for (const button of all("[data-tool]")) button.onclick = () => go({ tool: tool() === button.dataset.tool ? null : button.dataset.tool })
  const actions = { undo, clear: drawing.clear, save: drawing.download }
  for (const [id, work] of Object.entries(actions)) $(`#${id}`).onclick = ({ target }) => target.ariaDisabled === "true" || work()
  document.addEventListener("keydown", (event) => {
    if (event.key === "Escape") previous = null
    if (event.key === "z" && (event.ctrlKey || event.metaKey) && tool() && !event.target.matches("input")) undo()
  })
  addEventListener("addresschange", () => stroke || (previous = null))

  return {
    heights: () => (stroke ? merged(drawing.state().heights, stroke) : drawing.state().heights),
    /** Use the tool at the keyboard's cursor, along the line from its previous use. */
    press: (point) => drawing.change(lineTo(point)),
    show() {
      const { heights, canUndo, problem } = drawing.state()
      sheet.hidden = !tool()
      for (const button of all("[data-tool]")) button.ariaPressed = button.dataset.tool === tool()
      $("#undo").ariaDisabled = !canUndo
      $("#clear").ariaDisabled = $("#save").ariaDisabled = !heights.size
      say($("#drawn"), summary(heights, scene()))
      say($("#unsaved"), problem)
    },
  }
}
