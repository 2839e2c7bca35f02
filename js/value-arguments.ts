// The arguments of `encryptCookie` and `decryptCookie`, for the addon's and the Edge entry's alike.
import { GatehouseError } from './errors'
import type { Keys } from './types/session'

export function purposeOf(options: Keys | undefined): string {
  const purpose = options?.purpose ?? ''
  if (typeof purpose !== 'string') throw new GatehouseError('misconfigured', '`purpose` must be a string.')
  return purpose
}

export function jsonOfValue(value: unknown): string {
  let json: string | undefined
  try {
    json = JSON.stringify(value)
  } catch {
    // A cycle or a BigInt, refused below like any other value that JSON cannot hold.
  }
  if (json !== undefined) return json
  const message = 'encryptCookie takes a JSON value: no undefined, function, BigInt or cycle.'
  throw new GatehouseError('bad_request', message, { status: 400 })
}
