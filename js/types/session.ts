import type { IncomingMessage } from 'node:http'
import type { Duration } from './shared'

export type { Duration, Result, Session, SignedInSession } from './shared'

/** Anything that carries the browser's cookies. */
export type RequestLike = Request | IncomingMessage | { cookies: { get(name: string): { value: string } | undefined } }

/** What a caller must have, beyond being signed in. */
export interface Needs {
  /** Any one of these, so an empty list lets no one in. */
  roles?: string[]
  /** All of these. */
  permissions?: string[]
  /** Where to send a caller who falls short. */
  redirectTo?: string
}

/** The keys of `encryptCookie` and `decryptCookie`. */
export interface Keys {
  /** 32 characters or more. Of a list, the first seals and all open. */
  secret: string | (string | undefined)[] | undefined
  /** A value opens only under the purpose it was sealed for. */
  purpose?: string
}

/** How to check a JWT. Give exactly one of `secret`, `publicKey` and `jwksUrl`. */
export interface Verify {
  /** The shared secret of HS256, HS384 or HS512. */
  secret?: string
  /** An RSA, P-256, P-384 or Ed25519 public key, as PEM. */
  publicKey?: string
  /** A key set, which is fetched and cached. */
  jwksUrl?: string
  /** Without it, the key's own type decides which are accepted. */
  algorithms?: string[]
  issuer?: string
  audience?: string
  /** How far the issuer's clock may be off. Default 0. */
  leeway?: Duration
}

/** What `setSession` starts a session with. */
export interface SessionTokens<User = unknown> {
  accessToken: string
  refreshToken?: string
  /** The access token's life. Default: its `exp`, else the `expiry` option. */
  expiresIn?: Duration
  /** Default: what `me` answers, else the token's claims. */
  user?: User
  /** With `false`, the cookie goes when the browser closes. Default `true`, unless `session.rememberField` is set. */
  remember?: boolean
}
