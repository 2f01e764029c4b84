// The server's results for a period, as records that each have their own time.

import { unpacked } from "../core/text.js"

export const LEVEL = 30 // Depth of a level, m.

/** Decode the response of data/curtain. `intervals` has an entry for each column, which is null in a gap. */
export function decoded(answer) {
  if (!answer.columns) return { ...answer, intervals: [], clouds: [], events: [], outline: [] }
  const { columns, start, step } = answer
  const track = unpacked(answer.track, Float64Array)
  const intervals = Array.from({ length: columns }, (_, column) => {
    const [seconds, height, uncertainty, flags] = [0, 1, 2, 3].map((row) => track[row * columns + column])
    const left = start + column * step
    return seconds ? { column, left, right: left + step, middle: left + step / 2, time: seconds * 1000, height, uncertainty, flags } : null
  })
  const [layers, sor, flags] = [unpacked(answer.clouds.layers), unpacked(answer.clouds.sor), unpacked(answer.clouds.flags, Int32Array)]
  const clouds = Array.from(unpacked(answer.clouds.time, Float64Array), (time, at) =>
    ({ time, bases: [...layers.subarray(3 * at, 3 * at + 3)].filter(isFinite), sor: sor[at], flags: flags[at] }))
  const [values, sets, set] = [unpacked(answer.values), unpacked(answer.sets, Int32Array), unpacked(answer.set, Uint16Array)]
  return { ...answer, intervals, clouds, values, sets, set, outline: unpacked(answer.outline) }
}

/** Return the interval in whose column a time lies, if there is one. A column includes its end. */
export const intervalAt = (results, time) => results?.intervals[Math.ceil((time - results.start) / results.step) - 1] ?? null

/** Return whether the results are known at a time, even if they are only known to be absent. */
export const isKnown = (results, time) => Boolean(results) && time >= results.known[0] && time <= results.known[1]
