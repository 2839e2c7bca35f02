// The app's own values, as in src/cookie/value.rs.
import { remembering } from '../recent'
import type { Duration, Keys } from '../types/session'
import { jsonOfValue, purposeOf } from '../value-arguments'
import { failure } from './failure'
import { hasExpired, Keyring } from './seal'
import { Setting } from './setting'
import { bytesOf, textOf } from './text'

const MAX_JSON_BYTES = 1024 * 1024
const MAX_DEPTH = 64

const keyringOf = remembering((json) => new Keyring(new Setting(JSON.parse(json), 'secret')))
const keyringFor = (options: Keys | undefined): Keyring => keyringOf(JSON.stringify(options?.secret ?? null))

/** Seals any JSON value as URL-safe text, which the main entry's `decryptCookie` opens too. */
export function encryptCookie(value: unknown, options: Keys & { maxAge?: Duration }): string {
  const [purpose, keys, json] = [purposeOf(options), keyringFor(options), jsonOfValue(value)]
  const plaintext = bytesOf(json)
  if (plaintext.length > MAX_JSON_BYTES) {
    throw failure('payload_too_large', 'encryptCookie takes at most 1 MiB of JSON. Seal an id instead.')
  }
  if (nesting(json) > MAX_DEPTH) {
    throw failure('bad_request', 'encryptCookie takes at most 64 levels of nesting. Flatten the value.')
  }
  // As text, `null` is refused, where it would mean a value that never expires.
  const maxAge = new Setting(options.maxAge === null ? 'null' : options.maxAge, 'maxAge').duration()
  return keys.sealValue(purpose, { plaintext, expiresAt: maxAge === undefined ? 0 : Date.now() + maxAge })
}

/** Opens what `encryptCookie` sealed. Anything missing, altered, expired or sealed for another purpose is `null`. */
export function decryptCookie<T = unknown>(sealed: string | undefined, options: Keys): T | null {
  const [purpose, keys] = [purposeOf(options), keyringFor(options)]
  if (typeof sealed !== 'string' || sealed.length > 2 * MAX_JSON_BYTES) return null
  const opened = keys.openValue(purpose, sealed)
  return opened && !hasExpired(opened) ? (JSON.parse(textOf(opened.plaintext)) as T) : null
}

function nesting(json: string): number {
  let [depth, deepest, inString] = [0, 0, false]
  for (let at = 0; at < json.length; at++) {
    const mark = json[at]
    if (mark === '\\') at++
    else if (mark === '"') inString = !inString
    else if (!inString && (mark === '[' || mark === '{')) deepest = Math.max(deepest, ++depth)
    else if (!inString && (mark === ']' || mark === '}')) depth--
  }
  return deepest
}
