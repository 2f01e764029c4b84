import { $, HOUR, all, asked, channel, embedded, iso, moment, refresh, regularly, set } from "./common.js"
import { curtain, profile } from "./curtain.js"

const DAY = 24 * HOUR
const MOST = 31 * DAY
const { name } = embedded()
const [fetchCurtain, fetchInterval, fetchCalendar] = [channel(), channel(), channel()]
const address = (path, values) => `${path}?${new URLSearchParams({ name, ...values })}`
const dateOf = (time) => iso(time).slice(0, 10)
const say = (text) => ($("#pointed").textContent = text)
let drawProfile

/** Return the time and height range that the URL requests. The default is the newest day. */
function view() {
  const midnight = moment(asked("date")) || moment(embedded().day)
  const from = moment(asked("from")) || midnight
  const to = moment(asked("to")) > from ? Math.min(moment(asked("to")), from + MOST) : from + DAY
  const top = Math.min(Number(asked("top")) > 0 ? Number(asked("top")) : 4000, 15000)
  return { from, to, top, bottom: Number(asked("bottom")) < top ? Number(asked("bottom")) : 0 }
}

function showControls({ from, to, top }, field) {
  const date = dateOf((from + to) / 2)
  $("#date").value = date
  $("#top").value = top
  for (const button of all("#fields button")) button.ariaPressed = button.dataset.field === field
  for (const button of all("#spans button")) button.ariaPressed = button.dataset.hours * HOUR === to - from
  const span = from % DAY === 0 && to - from === DAY ? { day: date } : { from: iso(from + 1000), to: iso(to + 1000) }
  for (const link of all("#downloads a")) {
    link.href = `api/v1/stations/${encodeURIComponent(name)}/${link.dataset.file}?${new URLSearchParams(span)}`
    link.hidden = link.dataset.file === "backscatter.csv" && to - from > 2 * DAY
  }
  for (const image of all("details[open] img")) {
    image.onload = () => (image.hidden = false)
    image.onerror = () => (image.hidden = true)
    image.src = address("picture", { date, kind: image.dataset.kind })
  }
}

async function showInterval() {
  const at = moment(asked("at"))
  plot.mark(at)
  const answer = at && (await fetchInterval(address("data/interval", { at: iso(at) })))
  if (answer === null) return
  $("#interval").hidden = !answer
  if (!answer) return
  $("#reasons").innerHTML = answer.html // The server's template has escaped all data in this markup.
  drawProfile ??= profile($("#profile"))
  ;(await drawProfile)(answer, view())
}

async function show() {
  const now = view()
  const field = asked("field") ?? "attenuated"
  plot.look(now)
  showControls(now, field)
  try {
    const answer = await fetchCurtain(address("data/curtain", { from: iso(now.from), to: iso(now.to), top: now.top, field }))
    if (answer === null) return
    $("#legend").replaceChildren(...plot.draw(answer))
    if (!answer.columns) say(`There are no results for ${dateOf(now.from)}${now.to - now.from > DAY ? ` to ${dateOf(now.to - 1)}` : ""}.`)
    document.body.dataset.ready = performance.now()
    await showInterval()
  } catch (error) {
    say(error.message)
  }
}

async function showCalendar() {
  const answer = await fetchCalendar(address("data/calendar", { date: $("#date").value })).catch(() => null)
  if (answer) $("#calendar").innerHTML = answer.html
}

function go(values, step = true) {
  set(values, step)
  say("")
  return show()
}

const goTo = (from, to) => go(from % DAY === 0 && to - from === DAY
  ? { date: dateOf(from), from: null, to: null }
  : { date: null, from: iso(from), to: iso(to) })
const goToDay = (date) => date && go({ date, from: null, to: null, at: null }).then(showCalendar)

const plot = await curtain($("#curtain"), embedded(), view(), {
  moved({ from, to, bottom, top }) {
    go({ date: null, from: iso(from), to: iso(to), bottom: Math.round(bottom) || null, top: Math.round(top) }, false)
  },
  pointed: say,
  chosen(time) {
    set({ at: iso(time) })
    showInterval().catch((error) => say(error.message))
  },
})
say("Point to read values. Click for an interval's profile and layer tops. Scroll to zoom, and drag to move.")
for (const part of all("details")) {
  part.open = (asked("open") ?? "").split(",").includes(part.id)
  part.ontoggle = () => {
    set({ open: all("details[open]").map((one) => one.id).join() })
    showControls(view(), asked("field") ?? "attenuated")
  }
}
show().then(showCalendar)

for (const button of all("#fields button")) button.onclick = () => go({ field: button.dataset.field })
for (const button of all("#spans button")) {
  button.onclick = () => {
    const [{ from, to }, length] = [view(), button.dataset.hours * HOUR]
    const unit = Math.min(length, DAY)
    const held = length > DAY ? to - 1 : moment(asked("at")) || (from + to) / 2
    const end = Math.ceil(held / unit) * unit
    goTo(end - length, end)
  }
}
for (const [id, sign] of [["#earlier", -1], ["#later", 1]]) {
  $(id).onclick = () => {
    const { from, to } = view()
    goTo(from + sign * (to - from), to + sign * (to - from))
  }
}
$("#date").onchange = ({ target }) => goToDay(target.value)
$("#top").onchange = ({ target }) => go({ top: target.value, bottom: null })
$("#newest").onclick = () => {
  set({ date: null, from: null, to: null, at: null }, true)
  refresh().then(show)
}
$("#calendar").onclick = (event) => {
  if (!event.target.dataset.day) return
  event.preventDefault()
  goToDay(event.target.dataset.day)
}
addEventListener("popstate", () => refresh().then(show))
regularly(() => refresh().then(show))
