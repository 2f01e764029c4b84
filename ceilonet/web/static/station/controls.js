// The buttons, fields and links of a station's page, which show its state and change it.

import { go, link, showIn } from "../core/address.js"
import { $, DAY, HOUR, all, dateOf, element, iso, moment } from "../core/text.js"
import { goTo, goToLength, isDay, zoom } from "./view.js"

const MOST_PROFILES = 2 * DAY // Longest period of backscatter.csv, as in web/api/routes.py.
const CALENDAR_KEYS = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -7, ArrowDown: 7 } // Days that each key moves by.

export function showControls(name, view) {
  const { from, to, top, date, field, follows } = view
  showIn($("#date"), date)
  $("#top .own")?.remove()
  if (!$(`#top [value="${top}"]`)) $("#top").add(element("option", `${top / 1000} km`, { value: top, className: "own" }))
  $("#top").value = top
  for (const button of all("[data-field]")) button.ariaPressed = button.dataset.field === field
  for (const button of all("[data-hours]")) button.ariaPressed = button.dataset.hours * HOUR === to - from
  for (const button of all("[data-newest]")) button.ariaPressed = button.dataset.newest === follows
  $("#climatology").href = link("climatology", { name, year: date.slice(0, 4) })
  // The API's period includes its start and not its end, and the plot's the reverse.
  const span = isDay(view) ? { day: dateOf(from) } : { from: iso(from + 1000), to: iso(to + 1000) }
  for (const download of all("#downloads a")) {
    download.href = link(`api/v1/stations/${encodeURIComponent(name)}/${download.dataset.file}`, span)
    download.hidden = download.dataset.file === "backscatter.csv" && to - from > MOST_PROFILES
  }
}

/** Connect the controls. `view()` gives the present state. */
export function connectControls(view) {
  const goToDay = (midnight) => midnight && goTo(midnight, midnight + DAY)
  const each = (key, work) => all(`[data-${key}]`).forEach((button) => (button.onclick = () => work(button.dataset[key])))
  each("field", (field) => go({ field }))
  each("hours", (hours) => goToLength(view(), hours * HOUR))
  each("newest", (length) => go({ newest: length === "hour" ? length : null, date: null, from: null, to: null, at: null }))
  each("zoom", (factor) => zoom(view(), Number(factor)))
  each("shift", (sign) => {
    const { from, to } = view()
    goTo(from + sign * (to - from), to + sign * (to - from))
  })
  $("#date").onchange = ({ target }) => goToDay(moment(target.value))
  $("#top").onchange = ({ target }) => go({ top: target.value, bottom: null })
  $("#calendar").onclick = (event) => {
    if (!event.target.dataset.day || event.ctrlKey || event.metaKey || event.shiftKey) return
    event.preventDefault()
    goToDay(moment(event.target.dataset.day))
  }
  // The calendar is one stop of the Tab key, and the arrow keys move among its days.
  $("#calendar").onkeydown = (event) => {
    if (!(event.key in CALENDAR_KEYS) || event.altKey || !event.target.dataset.day) return
    event.preventDefault()
    const days = all("#calendar a")
    days[days.indexOf(event.target) + CALENDAR_KEYS[event.key]]?.focus()
  }
}
