// What a station's address asks for: the period, the heights, the field and the chosen interval.

import { asked, go } from "../core/address.js"
import { DAY, HOUR, MINUTE, all, clamp, dateOf, iso, moment } from "../core/text.js"

export const SPANS = [5 * MINUTE, 31 * DAY] // The shortest and the longest period.
export const HIGHEST = 15000
const USUAL_TOP = 4000
const roundUp = (time, unit) => Math.ceil(time / unit) * unit

/** Return the period (from, to]. Without one in the address, it follows the newest result. */
function period(newest) {
  const from = moment(asked("from")) || moment(asked("date"))
  if (from) return [from, from + (moment(asked("to")) > from ? clamp(moment(asked("to")) - from, ...SPANS) : DAY)]
  const [length, unit] = asked("newest") === "hour" ? [HOUR, 5 * MINUTE] : [DAY, DAY]
  return [roundUp(newest, unit) - length, roundUp(newest, unit)]
}

/**
 * Return the state. Its `anchor` is the time that a change of the period's length keeps in sight: the chosen
 * interval, or else the newest result or the middle of the period's last day. `date` is the anchor's day.
 */
export function view(newest) {
  const [from, to] = period(newest)
  const top = Number(asked("top")) > 0 ? clamp(Number(asked("top")), 100, HIGHEST) : USUAL_TOP
  const bottom = Number(asked("bottom")) < top ? Math.max(Number(asked("bottom")), 0) : 0
  const [at, lastDay] = [moment(asked("at")), Math.max(from, to - DAY)]
  const anchor = at > from && at <= to ? at : newest > lastDay && newest <= to ? newest : (lastDay + to) / 2
  const field = all("[data-field]").some((button) => button.dataset.field === asked("field")) ? asked("field") : "attenuated"
  const follows = moment(asked("from")) || moment(asked("date")) ? null : to - from === HOUR ? "hour" : "day"
  return { from, to, bottom, top, at, anchor, follows, date: dateOf(anchor - 1), field }
}

export const isDay = ({ from, to }) => from % DAY === 0 && to - from === DAY

/** Go to a period, and to any other parameters. The chosen interval is kept if the period contains it. */
export function goTo(start, end, more = {}) {
  const [from, to] = [start, end].map((time) => Math.round(time / 1000) * 1000)
  const at = moment(asked("at")) > from && moment(asked("at")) <= to ? asked("at") : null
  const span = isDay({ from, to }) ? { date: dateOf(from), from: null, to: null } : { date: null, from: iso(from), to: iso(to) }
  go({ ...span, at, newest: null, ...more })
}

/** Go to the whole hour or the whole days of a given length that end with the anchor. */
export function goToLength({ anchor }, length) {
  const end = roundUp(anchor, Math.min(length, DAY))
  goTo(end - length, end)
}

/** Scale the period around a time in it. */
export function zoom({ from, to }, factor, around = (from + to) / 2) {
  const share = clamp((to - from) * factor, ...SPANS) / (to - from)
  goTo(around - (around - from) * share, around + (to - around) * share)
}
