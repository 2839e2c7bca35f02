import { addon, natively, type NativeSealer } from './native/addon'
import { remembering } from './recent'
import type { Duration, Keys } from './types/session'
import { jsonOfValue, purposeOf } from './value-arguments'

const sealerOfList = remembering((json) => natively(() => new (addon().Sealer)(json)))
const sealerOfText = remembering((secret) => sealerOfList(JSON.stringify(secret)))

/** Seals any JSON value as URL-safe text. No `purpose` can make one that opens as a session. */
export function encryptCookie(value: unknown, options: Keys & { maxAge?: Duration }): string {
  const [purpose, sealer, json] = [purposeOf(options), sealerFor(options), jsonOfValue(value)]
  const maxAge = options.maxAge === undefined ? undefined : durationAsJson(options.maxAge)
  return natively(() => sealer.encrypt(json, purpose, maxAge))
}

/** Opens what `encryptCookie` sealed. Anything missing, altered, expired or sealed for another purpose is `null`. */
export function decryptCookie<T = unknown>(sealed: string | undefined, options: Keys): T | null {
  const [purpose, sealer] = [purposeOf(options), sealerFor(options)]
  const json = typeof sealed === 'string' ? sealer.decrypt(sealed, purpose) : null
  return json === null ? null : (JSON.parse(json) as T)
}

/** A duration in seconds: `parseExpiry('15m')` is 900. */
export function parseExpiry(value: Duration): number {
  return natively(() => addon().parseExpiry(durationAsJson(value)))
}

function sealerFor(options: Keys | undefined): NativeSealer {
  const secret = options?.secret
  return typeof secret === 'string' ? sealerOfText(secret) : sealerOfList(JSON.stringify(secret ?? null))
}

/** As text, NaN and the like are refused by name, where JSON would turn them into "not set". */
function durationAsJson(value: Duration): string {
  return JSON.stringify(Number.isFinite(value) ? value : String(value))
}
