// Helpers for elements, times and numbers. Data go into a page as text, never as markup.

export const MINUTE = 60e3
export const HOUR = 60 * MINUTE
export const DAY = 24 * HOUR

export const $ = (selector) => document.querySelector(selector)
export const all = (selector) => [...document.querySelectorAll(selector)]
export const iso = (ms) => new Date(ms).toISOString().slice(0, 19) + "Z"
export const dateOf = (ms) => iso(ms).slice(0, 10)
export const toSecond = (ms) => iso(ms).slice(0, 19).replace("T", " ")
export const toMinute = (ms) => toSecond(ms).slice(0, 16)
export const clamp = (value, low, high) => Math.max(low, Math.min(high, value))
export const spoken = (name) => name.replaceAll("_", " ")

export function rounded(value) {
  const number = Number(value.toPrecision(3))
  return Math.abs(number) >= 1e6 ? number.toExponential().replace("+", "") : String(number)
}

/** Parse a date or a time into milliseconds since 1970, or NaN. It is in UTC unless it has an offset. */
export function moment(text) {
  const [, date, time, offset] = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d[\d:.]*) ?(Z|[+-]?\d\d:\d\d)?)?$/.exec(text?.trim()) ?? []
  // Date.parse turns 30 February into a day of March.
  if (!(date >= "1900" && date < "2201" && Date.parse(date) < Infinity) || dateOf(Date.parse(date)) !== date) return NaN
  return Date.parse(`${date}T${time ?? "00:00"}${offset?.replace(/^\d/, "+$&") ?? "Z"}`)
}

export function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text, ...properties })
}

/** Set an element's text, unless it has that text already: a screen reader announces every change. */
export function say(place, text) {
  if (place.textContent !== text) place.textContent = text
}

export function unpacked(text, Kind = Float32Array) {
  const letters = atob(text)
  const bytes = new Uint8Array(letters.length)
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at)
  return new Kind(bytes.buffer)
}

/** Return a function that calls `work` once the calls have paused for `ms`. */
export function settled(work, ms = 200) {
  let timer
  return (...values) => {
    clearTimeout(timer)
    timer = setTimeout(work, ms, ...values)
  }
}

/** Return the item with the least distance, or undefined if none is within `reach`. */
export function closest(items, distance, reach = Infinity) {
  let best
  for (const item of items) {
    const own = distance(item)
    if (own <= reach) [best, reach] = [item, own]
  }
  return best
}
