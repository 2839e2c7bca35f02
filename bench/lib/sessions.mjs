// The same sessions, sealed by each contender.
import { createHmac, randomBytes } from 'node:crypto'
import { createSessionCookie } from 'next-gatehouse/testing'
import * as authjs from '../apps/api/lib/authjs.mjs'
import * as iron from '../apps/api/lib/iron.mjs'
import { SECRET } from '../apps/api/lib/settings.mjs'
import * as tuned from '../apps/api/lib/tuned.mjs'

export const LIBRARIES = { iron, authjs, tuned }

/** A cookie depends on the secret alone, so one sealed with this opens on every server of the run. */
export const CONFIG = { baseUrl: 'http://127.0.0.1', secret: SECRET }

const LIFE = 24 * 3600

export function claimsOf(index) {
  const iat = Math.floor(Date.now() / 1000)
  const scope = ['notes', 'files', 'teams', 'billing', 'reports', 'profile'].flatMap((name) => [
    `${name}:read`,
    `${name}:write`,
  ])
  const [jti, sid] = [randomBytes(16).toString('hex'), randomBytes(16).toString('hex')]
  return { iss: 'https://api.test', aud: 'app', sub: `user-${index}`, iat, exp: iat + LIFE, jti, sid, scope }
}

/** About 900 bytes as JSON: a user, a JWT and a refresh token. */
function sessionOf(index) {
  const id = `user-${index}`
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')
  const signed = `${encode({ alg: 'HS256', typ: 'JWT' })}.${encode(claimsOf(index))}`
  return {
    user: {
      id,
      name: `User ${index}`,
      email: `${id}@example.test`,
      picture: `https://example.test/avatars/${id}.png`,
      locale: 'en-GB',
      roles: ['member'],
    },
    accessToken: `${signed}.${createHmac('sha256', SECRET).update(signed).digest('base64url')}`,
    refreshToken: randomBytes(48).toString('base64url'),
    expiresAt: Date.now() + LIFE * 1000,
  }
}

/** The users of a busy app, who call in turn. */
export const SESSIONS = Array.from({ length: 1000 }, (_, index) => sessionOf(index))

export function ourCookie({ user, accessToken, refreshToken }) {
  return createSessionCookie(CONFIG, { user, accessToken, refreshToken, accessTokenExpiresIn: LIFE })
}

const sealed = new Map()

/** A Cookie header for each of `SESSIONS`. `kind` is `ours`, one of `LIBRARIES`, or `crowd`. */
export function cookiesOf(kind) {
  const library = LIBRARIES[kind]
  const cookieOf = library ? async (session) => `${library.name}=${await library.seal(session)}` : ourCookie
  // Sealed five times each, which makes more cookies than the addon remembers.
  const sessions = kind === 'crowd' ? Array(5).fill(SESSIONS).flat() : SESSIONS
  if (!sealed.has(kind)) sealed.set(kind, Promise.all(sessions.map(cookieOf)))
  return sealed.get(kind)
}

/** A distinct client address for each index below 2²⁴. It only ever appears in a header. */
export const addressOf = (index) => `10.${index >> 16}.${(index >> 8) & 255}.${index & 255}`
