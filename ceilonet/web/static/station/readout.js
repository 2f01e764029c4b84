// The words for a point of the time-height plot. Each value is given with its own time.

import { now } from "../core/ages.js"
import { MINUTE, closest, rounded, spoken, toMinute, toSecond } from "../core/text.js"
import { LEVEL, intervalAt, isKnown } from "./results.js"

const DOT = 5 // Distance within which the pointer is on a cloud's dot, pixels.
const MARKER = 9 // Distance within which the pointer is on a reference's marker, pixels.
const NEAR = 15 * MINUTE // Time within which a reference is named, wherever the pointer is.
const CLOUD = 1 // The bit of the flag `cloud`.
const clock = (time) => toSecond(time).slice(11)

function withFlags(text, bits, words) {
  const remarks = words.flags.filter(([bit]) => bits & bit).map(([, remark]) => remark)
  return remarks.length ? `${text} (${remarks.join(", ")})` : text
}

function ofField({ view, results }, interval, y, words) {
  const level = Math.floor(y / LEVEL)
  if (results.key !== view.field || level >= results.levels) return "This field is not loaded here"
  const [cell, { title, unit, high }] = [level * results.columns + interval.column, results.field]
  const value = results.values[cell]
  const text = isNaN(value) ? "no value" : high ? `${rounded(value)} ${unit}`.trim() : words.classes[value]
  return withFlags(`${title} at ${Math.round(y)} m: ${text}`, results.sets[results.set[cell]], words)
}

/** Describe the profile whose dot is under the pointer, or else the one that is nearest in time. */
function ofCloud({ clouds, step }, point, pixels, words) {
  const toDot = ({ time, bases }) => Math.min(...bases.map((y) => pixels({ x: time, y }, point)))
  const profile = closest(clouds, toDot, DOT) ?? closest(clouds, ({ time }) => Math.abs(time - point.x), step)
  if (!profile) return []
  const slant = isFinite(profile.sor) ? `, by slant optical range ${Math.round(profile.sor)} m` : ""
  const bases = profile.bases.length ? `${profile.bases.map(Math.round).join(", ")} m${slant}` : "none"
  return [withFlags(`Cloud base at ${clock(profile.time)}: ${bases}`, profile.flags & ~CLOUD, words)]
}

function ofReferences(references, point, pixels) {
  return references.flatMap(({ title, x, y }) => {
    const at = closest(x.keys(), (row) => pixels({ x: x[row], y: y[row] }, point), MARKER)
      ?? closest(x.keys(), (row) => Math.abs(x[row] - point.x), NEAR)
    return at === undefined ? [] : [`The ${title}, at ${clock(x[at]).slice(0, 5)}: ${y[at]} m`]
  })
}

/** Return the text for a point {x, y} of a scene. `pixels` gives the distance between two points. */
export function readout(scene, point, pixels, words) {
  const { results, references, drawn } = scene
  const interval = intervalAt(results, point.x)
  const absent = isKnown(results, point.x) ? "no data" : point.x > now() ? "still to come" : "not loaded"
  const height = interval && isFinite(interval.height) ? `${Math.round(interval.height)} ± ${Math.round(interval.uncertainty)} m` : "none"
  return [
    ...(interval ? [
      `Interval ending ${toMinute(interval.time)} UTC`,
      ofField(scene, interval, point.y, words),
      withFlags(`Mixing height: ${height}`, interval.flags & ~CLOUD, words),
      ...(drawn.has(interval.time) ? [`Drawn height: ${drawn.get(interval.time)} m`] : []),
      ...ofCloud(results, point, pixels, words),
    ] : [`${toMinute(point.x)} UTC: ${absent}`]),
    ...ofReferences(references, point, pixels),
    ...(results?.events ?? []).filter(({ from, to }) => from <= point.x && point.x <= to)
      .map(({ kind, base_m, top_m }) => `Event: ${spoken(kind)}, ${base_m} to ${top_m} m`),
  ].join(". ") + "."
}
