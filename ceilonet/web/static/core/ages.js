// The server's clock, and the ages of the values on the page, which keep growing when the server is gone.

import { MINUTE, all, say } from "./text.js"

const ALLOWED_LEAD = 6 * MINUTE // As in web/overview.py.
let offset = 0

export const now = () => Date.now() + offset

export function setClock(serverTime) {
  offset = serverTime - Date.now()
}

export function age(time) {
  const ahead = time - now() > ALLOWED_LEAD
  const minutes = Math.max(ahead ? time - now() : now() - time, 0) / MINUTE
  const [size, unit] = minutes < 120 ? [1, "min"] : minutes < 2880 ? [60, "h"] : [1440, "d"]
  return `${Math.round(minutes / size)} ${unit} ${ahead ? "ahead" : "ago"}`
}

/** Renew every age, and mark the values that have expired. */
export function showAges() {
  for (const stamp of all("[data-age]")) say(stamp, stamp.textContent.replace(/\d+ \w+ \w+$/, age(Date.parse(stamp.dateTime))))
  for (const value of all("[data-until]")) value.classList.toggle("outdated", value.dataset.until * 1000 < now())
}
