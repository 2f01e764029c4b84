// The life of every page: it is drawn from its address whenever that changes, and again every 30 s.

import { asked, go, link } from "./address.js"
import { setClock, showAges } from "./ages.js"
import { morph } from "./morph.js"
import { expireParts, part, showWarning } from "./parts.js"
import { $, all } from "./text.js"

const PERIOD = 30e3
const parsed = () => JSON.parse($("#data")?.textContent ?? "null")
/** The data that the server has put into the page. */
export let embedded = parsed()
setClock(document.body.dataset.clock * 1000)

/**
 * Keep the page true. `draw()` shows the address, and must be harmless to repeat. The elements that are marked
 * data-live come from the server, which needs the address's parameters `keys`, or by default all of them.
 */
export function start(draw = () => {}, keys = null) {
  const address = () => (keys ? link(location.pathname, Object.fromEntries(keys.map((key) => [key, asked(key)]))) : location.href)

  function showPage(text) {
    if (text === null) {
      // The elements marked data-answer belong to another address, and would be read as this one's.
      for (const place of all("[data-answer]")) place.replaceChildren()
      embedded = null
    } else {
      const page = new DOMParser().parseFromString(text, "text/html")
      const live = [...page.querySelectorAll("[data-live]")]
      // An error page lacks some of the elements, and after an upgrade the scripts differ.
      const script = (one) => one.querySelector("script[type=module]")?.getAttribute("src").replace(/.*static/, "")
      if (script(page) !== script(document) || !live.every(({ id }) => document.getElementById(id))) return location.reload()
      setClock(page.body.dataset.clock * 1000)
      document.title = page.title
      for (const fresh of live) morph(document.getElementById(fresh.id), fresh)
      embedded = parsed()
    }
    draw()
  }
  const want = part(showPage, { url: address(), place: $("[data-answer]")?.parentElement })

  function refresh() {
    if (document.hidden) return
    expireParts()
    want(address())
    draw()
  }

  let ticks = 0
  setInterval(() => {
    showAges()
    showWarning()
    if (++ticks % ($("main").dataset.ticks ?? 1) === 0) refresh()
  }, PERIOD)
  const resume = () => {
    showAges()
    refresh()
  }
  document.addEventListener("visibilitychange", resume)
  addEventListener("addresschange", () => {
    want(address())
    draw()
  })
  document.addEventListener("click", (event) => {
    const query = event.target.closest("[data-go]")?.dataset.go
    if (query === undefined || event.ctrlKey || event.metaKey || event.shiftKey) return
    event.preventDefault()
    go(Object.fromEntries(new URLSearchParams(query)))
  })
  // After Back, a browser shows its stored copy of a page, however old that is.
  addEventListener("pageshow", (event) => event.persisted && resume())
  if (performance.getEntriesByType("navigation")[0]?.type === "back_forward") refresh()
  else draw()
}
