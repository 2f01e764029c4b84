// The parts of a page that are loaded from the server, and the warning while any of them is behind.

import { age, now } from "./ages.js"
import { $, say, toSecond } from "./text.js"

const TIMEOUT = 80e3 // The server's longest wait in its queue and its longest query, with a margin.
const parts = new Set()
let round = 0

async function fetched(url, signal) {
  let answer, text
  try {
    answer = await fetch(url, { signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT)]), headers: { Accept: "application/json" } })
    text = await answer.text()
  } catch {
    throw new Error("The server cannot be reached.")
  }
  const body = answer.headers.get("Content-Type")?.includes("json") ? JSON.parse(text) : text
  if (answer.ok) return body
  throw Object.assign(new Error(body.error ?? `The server answers with status ${answer.status}.`), { status: answer.status })
}

export function showWarning() {
  const failed = [...parts].filter((one) => one.error && !one.isAbsent)
  const since = Math.min(...failed.map((one) => one.loadedAt))
  const words = [
    ...new Set(failed.map((one) => one.error.message)),
    ...(since < Infinity ? [`This page was last updated at ${toSecond(since)} UTC, ${age(since)}.`] : []),
    ...(failed.some((one) => !one.url) ? ["Some of what you chose is not loaded."] : []),
  ]
  say($("#behind"), words.join(" "))
  document.body.dataset.loading = [...parts].filter((one) => one.request).length
}

/** Make each part load again when it is next asked for. */
export function expireParts() {
  round++
}

/**
 * Return a function `want(url)` that keeps a part of the page in step with a URL, or with null.
 *
 * `show(answer)` gets only the answer to the URL that is wanted now. If that URL fails, an earlier answer to it
 * stays, and an answer to another URL is taken away by `show(null, error)`. Options: `url` is what the part shows
 * at first, `place` is marked as busy while it shows another URL, and `optional` means that 404 is no failure.
 */
export function part(show, { url = null, place = null, optional = false } = {}) {
  const own = { url, wanted: url, round, loadedAt: url ? now() : Infinity, request: null, error: null }
  parts.add(own)

  function finish(answer, error = null) {
    Object.assign(own, { request: null, error, isAbsent: optional && error?.status === 404 })
    if (!error || own.isAbsent || own.url !== own.wanted) {
      Object.assign(own, answer === null ? { url: null, loadedAt: Infinity } : { url: own.wanted, loadedAt: now() })
      show(answer, error)
    }
    if (place) place.ariaBusy = null
    showWarning()
  }

  return async (wanted) => {
    if (wanted === own.wanted && (own.round === round || own.request || !wanted)) return
    own.request?.abort()
    Object.assign(own, { wanted, round })
    if (!wanted) return finish(null)
    const request = (own.request = new AbortController())
    if (place) place.ariaBusy = wanted === own.url ? null : "true"
    showWarning()
    const outcome = await fetched(wanted, request.signal).then((answer) => [answer], (error) => [null, error])
    if (!request.signal.aborted) finish(...outcome)
  }
}
