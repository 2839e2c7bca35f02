// The cookies that wait for a response which has yet to be made.
import type { HeaderPairs } from '../native/protocol'
import { cookieName, isSetCookie } from './cookies'

/** Requests whose response one of our wrappers will make, with the lines that are to go on it. */
export const outboxes = new WeakMap<Request, { lines: string[]; preferNext: boolean }>()

/** Of two lines for one cookie, the later counts. */
export function mergeCookies(earlier: string[], later: string[]): string[] {
  const replaced = new Set(later.map(cookieName))
  return [...earlier.filter((line) => !replaced.has(cookieName(line))), ...later]
}

/** A verdict's headers, with `lines` in place of its own cookies. */
export function withCookies(headers: HeaderPairs, lines: string[]): HeaderPairs {
  const pairs = headers.filter((pair) => !isSetCookie(pair))
  for (const line of lines) pairs.push(['set-cookie', line])
  if (lines.length) pairs.push(['cache-control', 'private, no-store'])
  return pairs
}
