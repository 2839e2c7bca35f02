// A session in its cookie, as src/session/cookie.rs. The plaintext is one byte of flags, then its JSON or its id alone.
import type { Session } from '../types/shared'
import { cookiePairs, type Incoming } from './incoming'
import type { Options } from './options'
import { hasExpired, type Opened } from './seal'
import { textOf } from './text'

type Slot = 'user' | 'guest'

/** An authentic cookie. It holds no token: those stay in this file. */
export type Presented =
  | { kind: 'expired'; id?: undefined }
  | { kind: 'reference'; id: string }
  | {
      kind: 'whole'
      id: string
      session: Session
      isDev: boolean
      createdAt: number
      /** The last use that the cookie knows of, or 0 if none was recorded. */
      activeAt: number
      tokenIssuedAt: number
    }

/** The fields of src/session/stored.rs that are read here. */
interface Stored {
  i: string
  k?: 'user' | 'guest' | 'pending' | 'dev'
  c: number
  l: number
  e: number
  t: { i: number; a?: { e?: number } }
  p: { u?: unknown; i?: string; r?: string[]; p?: string[] }
}

const IS_REFERENCE = 1
const IS_HANDED_OVER = 2
const MAX_SEALED = 12_000
const MAX_CHUNKS = 4
const MAX_OF_ONE_NAME = 3

export function signedOut(): Session {
  const nothing = { user: null, userId: null, pending: null, expiresAt: null, accessTokenExpiresAt: null }
  return { isAuthenticated: false, isGuest: false, roles: [], permissions: [], ...nothing }
}

export async function readCookie(request: Incoming, slot: Slot): Promise<Presented | undefined> {
  const { options, cookies } = request
  const opened =
    (await open(options, cookies, fullName(options, slot, true))) ??
    (request.acceptsInsecureCookies ? await open(options, cookies, fullName(options, slot, false)) : undefined)
  if (!opened) return undefined
  if (hasExpired(opened)) return { kind: 'expired' }
  const text = textOf(opened.plaintext.subarray(1))
  if (opened.plaintext[0]! & IS_REFERENCE) return { kind: 'reference', id: text }
  const stored = JSON.parse(text) as Stored
  const times = { createdAt: stored.c, activeAt: stored.l, tokenIssuedAt: stored.t.i }
  return { kind: 'whole', id: stored.i, session: viewOf(stored), isDev: stored.k === 'dev', ...times }
}

/** Every name that a slot's cookie and its chunks may have. */
export function cookieNames(options: Options, slot: Slot): string[] {
  const names = [true, false].map((secure) => fullName(options, slot, secure))
  return names.flatMap((name) => Array.from({ length: MAX_CHUNKS }, (_, index) => (index ? `${name}.${index}` : name)))
}

/**
 * The Cookie header for the page, if the answer changes the user's cookie. The new one is marked as handed over: the
 * app would otherwise take it for proof that the browser has it, and sign out a user whose answer was lost.
 */
export async function cookiesToHandOver({ options, cookies, outbox }: Incoming): Promise<string | undefined> {
  const names = cookieNames(options, 'user')
  const lines = outbox.filter(([name]) => name === 'set-cookie')
  const written = lines.flatMap(([, line]) => cookiePairs(line).slice(0, 1)).filter(([name]) => names.includes(name))
  if (!written.length) return undefined
  const pairs = cookies.filter(([name]) => !names.includes(name))
  for (const name of [true, false].map((secure) => fullName(options, 'user', secure))) {
    const opened = await open(options, written, name)
    if (!opened) continue
    opened.plaintext[0]! |= IS_HANDED_OVER
    pairs.push([name, await options.keys.sealSession(name, opened)])
  }
  return pairs.map((pair) => pair.join('=')).join('; ')
}

function fullName({ cookie }: Options, slot: Slot, secure: boolean): string {
  const prefix = cookie.domain ? '__Secure-' : '__Host-'
  return (secure ? prefix : '') + cookie.name + (slot === 'guest' ? '-guest' : '')
}

/** The first readable value under `name`. A browser may hold one for each domain or path. */
async function open({ keys }: Options, cookies: Incoming['cookies'], name: string): Promise<Opened | undefined> {
  for (const [, first] of cookies.filter(([found]) => found === name).slice(0, MAX_OF_ONE_NAME)) {
    const sealed = joined(cookies, name, first)
    const opened = sealed && sealed.length <= MAX_SEALED && (await keys.openSession(name, sealed))
    if (opened) return opened
  }
  return undefined
}

/** A value that was split starts with the number of its chunks, as in `3~`. */
function joined(cookies: Incoming['cookies'], name: string, first: string): string | undefined {
  if (!/^[2-9]~/.test(first)) return first
  let sealed = first.slice(2)
  for (let index = 1; index < Number(first[0]); index++) {
    const chunk = cookies.find(([found]) => found === `${name}.${index}`)
    if (!chunk) return undefined
    sealed += chunk[1]
  }
  return sealed
}

function viewOf({ k: kind, e: expiresAt, t: tokens, p: profile }: Stored): Session {
  const accessTokenExpiresAt = tokens.a?.e ?? null
  if (kind === 'pending') return { ...signedOut(), pending: 'second_factor', expiresAt }
  if (kind === 'guest') return { ...signedOut(), isGuest: true, expiresAt, accessTokenExpiresAt }
  const { u: user = null, i: userId = null, r: roles = [], p: permissions = [] } = profile
  return { ...signedOut(), isAuthenticated: true, user, userId, roles, permissions, expiresAt, accessTokenExpiresAt }
}
