// The public types of next-gatehouse. Generated from js/index.ts by `npm run types`: edit the source.

import { IncomingMessage } from 'node:http'
import { NextRequest, NextFetchEvent } from 'next/server'
import { GetServerSidePropsContext, GetServerSidePropsResult } from 'next'

type ErrorCode =
  | 'bad_request'
  | 'unauthenticated'
  | 'session_expired'
  | 'second_factor_required'
  | 'invalid_token'
  | 'forbidden'
  | 'csrf_failed'
  | 'not_found'
  | 'method_not_allowed'
  | 'payload_too_large'
  | 'rate_limited'
  | 'misconfigured'
  | 'session_too_large'
  | 'internal'
  | 'backend_unreachable'
  | 'backend_bad_response'
  | 'refresh_unavailable'
  | 'store_unavailable'
  | 'backend_timeout'
type AuditEventType =
  | 'auth:success'
  | 'auth:fail'
  | 'auth:refresh'
  | 'auth:guest'
  | 'auth:logout'
  | 'auth:reuse'
  | 'access:denied'
  | 'csrf:fail'
  | 'rateLimit:exceeded'
  | 'error'
type AuditEvent = {
  type: AuditEventType
  timestamp: number
  ip: string | null
  userId: string | null
  path: string
  method: string
  success: boolean
  metadata: Record<string, unknown>
}

/** Seconds, or a string such as `'250ms'`, `'15m'`, `'2h'`, `'7d'` or `'1w'`. */
type Duration = number | string
/** Who is calling. It holds no token, so it is safe to hand to a client component. */
type Session<User = unknown> = {
  /** The visitor holds a guest token, and is not signed in. */
  isGuest: boolean
  roles: string[]
  permissions: string[]
  /** Set while a login waits for its second factor. */
  pending: 'second_factor' | null
  /** The session's end, in Unix milliseconds. */
  expiresAt: number | null
  accessTokenExpiresAt: number | null
} & (
  | {
      isAuthenticated: true
      user: User
      userId: string | null
    }
  | {
      isAuthenticated: false
      user: null
      userId: null
    }
)
type SignedInSession<User = unknown> = Session<User> & {
  isAuthenticated: true
}
/** `status` is 0 when nothing answered. `body` is the refusal's parsed body, for field errors. */
type Result<T> =
  | {
      data: T
      error?: undefined
      status: number
    }
  | {
      data?: undefined
      error: string
      code?: string
      body?: unknown
      status: number
    }
/** The options of one call, for the server's client and the browser's. */
interface CallOptions {
  /** `FormData`, `URLSearchParams`, text, a `Blob`, bytes and, on the server, streams go as they are; the rest as JSON. */
  body?: unknown
  /** Added to the query. A list repeats its key; `null` and `undefined` are left out. */
  params?: object
  headers?: HeadersInit
  signal?: AbortSignal
  /** On the server: for the head, and again for the body; default `proxy.timeout`. In a browser: for the whole call. */
  timeout?: Duration
  /** Sends no token. From a browser through the proxy the server decides, and a 401 does not lead to `loginPath`. */
  skipAuth?: boolean
  /** On the server only: a browser cannot turn the sanitiser off. */
  skipSanitize?: boolean
}

/**
 * A place in a message: `body.a.b` (a JSON or form field), `body` (the whole text), `header.x`, `cookie.x` or `bearer`.
 * In `send`, a bare `cookie` is the cookie that the token came in, and nothing if it came another way.
 */
type Place = string
/** Where an answer states an expiry. Without `unit`, a number is seconds from now, or a Unix time if large enough. */
type ExpiryPlace =
  | Place
  | {
      at: Place
      unit?: 's' | 'ms'
    }
/** Where an answer holds each part. A part left out is looked for under its usual names; `false` means there is none. */
interface Read {
  /** With `false`, a login goes straight on to `refresh` to get its access token. */
  accessToken?: Place | false
  refreshToken?: Place | false
  user?: Place | false
  accessExpiry?: ExpiryPlace | false
  refreshExpiry?: ExpiryPlace | false
}
/** Where a request carries each value. When given, only the values it names are sent. */
interface Send {
  accessToken?: Place | Place[]
  refreshToken?: Place | Place[]
  /** For `secondFactor`. Default: the place it was read from. */
  challenge?: Place | Place[]
  /** For `exchange`. Default `body.code`. */
  code?: Place | Place[]
  /** For `exchange`: our callback's address. */
  redirectUri?: Place | Place[]
  /** For `exchange`. Naming it turns PKCE (S256) on. */
  codeVerifier?: Place | Place[]
}
/** One call to the backend, in its long form. */
interface LongCall {
  /** A path below `baseUrl`, or a full URL. */
  path?: string
  /** Default `POST`, and `GET` for `me`. */
  method?: string
  /** `basic` sends `username` (or `email`) and `password` as HTTP Basic. Default `json`. */
  encoding?: 'json' | 'form' | 'basic'
  send?: Send
  /** Fixed extra fields. They win over the browser's. */
  body?: Record<string, unknown>
  headers?: Record<string, string | undefined>
  /** Renames the browser's fields: `{ email: 'username' }`. */
  fields?: Record<string, string>
  /** The word before a token at `bearer`, for this call alone. Default `backend.scheme`. */
  scheme?: string
  /** Headers of the browser's request to send along, such as a captcha's or a tenant's. */
  forwardHeaders?: string[]
  /** A GraphQL document. The fields, and the tokens that `send` puts in the body, are its variables. */
  query?: string
  /** The statuses that end the session. Default `[400, 401, 403, 422]`, and `[401]` for `me`. */
  rejectOn?: number[]
  /** An answer that meets this, or any of a list, is a refusal whatever its status. */
  rejectWhen?: Condition | Condition[]
  /** The statuses that mean yes, in place of 2xx. A 2xx that is not listed is a refusal. */
  acceptOn?: number[]
  read?: Read
  /** For `refresh`: it takes only a live token, so it is made once half of that token's life has passed. */
  early?: boolean
  /** For `me`: asked even when a login or refresh gave a user. Its failure then fails neither. */
  always?: boolean
}
/** A path below `baseUrl`, a full URL, the long form, or `false` to turn the call off. */
type Call = string | LongCall | false
/** A place in an answer that is truthy, or equals a value. */
type Condition =
  | Place
  | {
      at: Place
      equals: string | number | boolean
    }
/** A login that may ask for a second factor. */
interface SecondFactor extends LongCall {
  /** What the login's answer shows when the factor is wanted. */
  when: Condition
  /** What the factor's answer shows when the code is right, for a backend that refuses with a 200. */
  accepted?: Condition
  /** Where that answer holds the challenge. Tokens it hands out are held back, and sent with the factor. */
  challenge?: Place
  /** With `repeatLogin` the browser sends the credentials again, beside the code. Default `challenge`. */
  mode?: 'challenge' | 'repeatLogin'
  /** How long the login stays pending. Default `5m`. */
  expiresIn?: Duration
}
/** Reads an answer that `read` cannot describe. `null` leaves it to `read` and recognition. */
type Parse = (answer: { call: string; status: number; headers: Headers; body: unknown }) => Parsed | Promise<Parsed>
type Parsed = {
  accessToken?: string
  refreshToken?: string
  user?: unknown
  expiresIn?: Duration
} | null
/** The backend's contract, as data. Each key replaces its default. */
interface Backend {
  /** Default `/auth/login`. */
  login?: Call
  /** Further ways to log in, such as a magic link. Each is served at `POST auth/login/<name>`, and by `loginWith`. */
  logins?: Record<string, Call>
  /** Made before a login, which then carries its cookies. `csrf` names the one to repeat in a header. Default `GET`. */
  prepare?: Call
  /** Default `/auth/register`. */
  register?: Call
  /** Default `/auth/refresh`, sending `body.refreshToken`. A `send` with only `accessToken` renews a single token. */
  refresh?: Call
  /** Default `/auth/logout`, sending both tokens. Its failure never blocks logging out. */
  logout?: Call
  /** Default `/auth/me`. Asked when login gave no user; if off or 404, the token's claims are the user. */
  me?: Call
  /** Default `/auth/guest`. Used only with the `guest` option. */
  guest?: Call
  secondFactor?: SecondFactor | false
  /** Where `GET auth/login` sends the browser, for a redirect login that the backend brokers. */
  authorize?:
    | string
    | false
    | {
        path: string
        params?: Record<string, string>
        redirectParam?: string
        stateParam?: string
        codeParam?: string
        /** For a backend that returns no `state`. While a login is under way, another site can finish it as its own user. */
        dangerouslyAllowMissingState?: boolean
      }
  /** Trades that login's code for tokens. */
  exchange?: Call
  /** Other paths that answer with tokens, as patterns below `baseUrl`. The proxy answers 404 for them. */
  blocked?: string[]
  /**
   * Proxied calls whose answer may hold new tokens, as patterns relative to the mount. The session takes the tokens,
   * and the browser gets the answer without them.
   */
  adopt?: string[]
  /**
   * Keeps `path` open through the proxy although the contract's calls use it. A request answers 404 if it selects a
   * field in `blocked`, or a top-level field of a call that takes or gives tokens.
   */
  graphql?: {
    path: string
    blocked?: string[]
  }
  /**
   * The statuses with which a proxied call may refuse the token. With nothing to refresh, `me` then decides whether
   * the session ends, and without a `me` it does. Default: a 401 starts a refresh, and ends nothing by itself.
   */
  invalidTokenOn?: number[]
  read?: Read
  /** The word before a token wherever the place is `bearer`, such as `Token` or `JWT`. Default `Bearer`. */
  scheme?: string
  /** Values that come with a token and go back with it, such as `header.client`. They are as secret as the token. */
  carry?: Place[]
  /** `bearer`, `cookie.NAME` or `header.NAME`. Default: the cookie the token came in, else `bearer`. */
  attach?: Place
  /** Sent with every call to `baseUrl`, proxied ones too. */
  headers?: Record<string, string | undefined>
  /** The `Origin` of our own calls: `backend` for the backend's own, `app` for the app's, or a URL. Default none. */
  origin?: string
  /** Backend cookies to repeat in a header, beside a token that travels as a cookie. Default: Flask-JWT-Extended's. */
  csrf?:
    | {
        header?: string
        accessCookie?: string
        refreshCookie?: string
      }
    | false
  /** Dotted paths, in the user or the claims, whose roles join those under the usual names. `session.roles` wins. */
  roles?: string[]
  /** A header that gets the visitor's address, as `X-Forwarded-For` does. */
  addressHeader?: string
  parse?: Parse
}

/** What an OpenID login and a plain OAuth 2.0 one have in common. */
interface ClientRegistration {
  clientId: string | undefined
  /** Extra parameters of the authorization request, such as `audience`, or `response_mode: 'form_post'`. */
  params?: Record<string, string>
  /** Names that `GET auth/login?…` may pass on, such as `login_hint`. A value passed on replaces that of `params`. */
  forwardParams?: string[]
}
/** The provider's logout page. A part left out comes from discovery, or from what is known of the vendor. */
interface OidcLogout {
  url?: string
  /** Laid over `client_id`, `post_logout_redirect_uri` and `logout_hint`. `null` removes one. */
  params?: Record<string, string | null>
  /** Sends `id_token_hint`, for which the session keeps the ID token. Default: only for Okta and Authentik. */
  idTokenHint?: boolean
}
interface OidcOptions extends ClientRegistration {
  issuer: string | undefined
  /** Give this or `privateKey`. */
  clientSecret?: string | undefined
  /** An RSA, P-256 or Ed25519 key as PKCS#8 PEM, for `private_key_jwt`. */
  privateKey?: string
  /** That key's `kid`, for a provider that holds several. */
  privateKeyId?: string
  /** Default: as much of `openid profile email offline_access` as the provider offers. */
  scope?: string
  /** Which token the API gets. Default `accessToken`. */
  bearer?: 'accessToken' | 'idToken'
  /** With `false`, the user stays signed in at the provider. */
  logout?: OidcLogout | false
  /** The issuer's address as this server reaches it, where that differs. */
  internalUrl?: string
}
/** A server with no OpenID, such as Laravel Passport, Doorkeeper or GitHub. */
interface OAuth2Options extends ClientRegistration {
  authorizationUrl: string | undefined
  tokenUrl: string | undefined
  clientSecret: string | undefined
  /** Default: none is sent. */
  scope?: string
  /** Answers with the user, given the access token. Default: the user is that token's claims. */
  userUrl?: string
  /** Told of a logout (RFC 7009). */
  revocationUrl?: string
}

/** Anything that carries the browser's cookies. */
type RequestLike =
  | Request
  | IncomingMessage
  | {
      cookies: {
        get(name: string):
          | {
              value: string
            }
          | undefined
      }
    }
/** What a caller must have, beyond being signed in. */
interface Needs {
  /** Any one of these, so an empty list lets no one in. */
  roles?: string[]
  /** All of these. */
  permissions?: string[]
  /** Where to send a caller who falls short. */
  redirectTo?: string
}
/** The keys of `encryptCookie` and `decryptCookie`. */
interface Keys {
  /** 32 characters or more. Of a list, the first seals and all open. */
  secret: string | (string | undefined)[] | undefined
  /** A value opens only under the purpose it was sealed for. */
  purpose?: string
}
/** How to check a JWT. Give exactly one of `secret`, `publicKey` and `jwksUrl`. */
interface Verify {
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
interface SessionTokens<User = unknown> {
  accessToken: string
  refreshToken?: string
  /** The access token's life. Default: its `exp`, else the `expiry` option. */
  expiresIn?: Duration
  /** Default: what `me` answers, else the token's claims. */
  user?: User
  /** With `false`, the cookie goes when the browser closes. Default `true`, unless `session.rememberField` is set. */
  remember?: boolean
}

type MaybePromise<T> = T | Promise<T>
interface CookieOptions {
  /** Default `gatehouse`. The `__Host-` or `__Secure-` prefix is added for you. */
  name?: string
  /** Default `lax`. */
  sameSite?: 'lax' | 'strict' | 'none'
  domain?: string
  /** Default: on, unless `appUrl` is http or the login came from http on loopback. */
  secure?: boolean
  /** For an app in another site's frame: one session for each site around it. `sameSite` then defaults to `none`. */
  partitioned?: boolean
}
interface SessionOptions {
  /** Counted from login. Default `30d`, or the refresh token's life if that is shorter. */
  maxAge?: Duration
  /** Ends a session that has not been used for this long. Reading or polling the session is not use. */
  idleTimeout?: Duration
  /** With `store`, the cookie holds an id only. Default `cookie`. */
  storage?: 'cookie' | 'store'
  /** A login past this number ends the user's oldest session. */
  maxPerUser?: number
  /** How often to ask `backend.me` whether the token still stands. Default never. */
  validateEvery?: Duration
  /** A dotted path into the user, then the claims. Default: the usual names. */
  userId?: string
  /** As `userId`. */
  roles?: string
  /** As `userId`. */
  permissions?: string
  /** No one without one of these roles may log in. */
  allowRoles?: string[]
  /** A login field, such as `remember`. When it is absent or false, the cookie ends with the browser's session. */
  rememberField?: string
}
interface ExpiryOptions {
  accessTokenExpiresIn?: Duration
  refreshTokenExpiresIn?: Duration
  /** `backend` trusts the answer alone, `config` these values alone, `hybrid` (default) the answer and then these. */
  strategy?: 'backend' | 'config' | 'hybrid'
}
interface StoreOptions {
  /** `redis://` or `rediss://`, with any user and password. A list needs `cluster` or `sentinel`. */
  redis: string | readonly (string | undefined)[] | undefined
  /** Starts every key. Default `gatehouse`. */
  prefix?: string
  /** `redis` names one or more nodes of a Redis Cluster. */
  cluster?: boolean
  /** `redis` names sentinels, which monitor a primary of this name. The long form is for a login of their own. */
  sentinel?:
    | string
    | {
        name: string
        username?: string
        password?: string
      }
  /** A command that takes longer counts as an outage. Default `2s`. */
  timeout?: Duration
}
/** Patterns are paths as the browser sees them, less `basePath` and locale. */
interface RouteOptions {
  public?: string[]
  protected?: string[]
  /** Pages that send a signed-in user to `redirectAuthenticatedTo`. */
  guestOnly?: string[]
  /** The most specific rule applies, and needs any of its names. Binds the proxy too. */
  roles?: Record<string, string[]>
  /** Every rule that matches applies, and needs all its names. Binds the proxy too. */
  permissions?: Record<string, string[]>
  /** CIDR ranges. Binds the proxy too. */
  addresses?: Record<string, string[]>
  /** Never covers the auth routes or the login page. */
  protectedByDefault?: boolean
  /** A path, or the full URL of a page outside this app. Default `/login`. */
  loginPath?: string
  /** Default `/dashboard`. */
  redirectAuthenticatedTo?: string
  /** Without it, a page that the user may not see answers 403. */
  forbiddenPath?: string
}
interface Upstream {
  url: string | undefined
  headers?: Record<string, string | undefined>
  /** `session` (default) needs a session and withholds the token, `token` attaches it, `none` is open to all. */
  auth?: 'session' | 'token' | 'none'
}
/** Runs once access is granted, before the token is attached. A `Response` answers in the backend's place. */
type TransformRequest<User = unknown> = (request: Request, session: Session<User>) => MaybePromise<Request | Response>
/** Runs on the backend's answer. The session cookie and cache rules are applied to what it returns. */
type TransformResponse = (response: Response, request: Request) => MaybePromise<Response>
interface ProxyOptions<User = unknown> {
  /** Default `/api`. */
  mount?: string
  /** Need no session and get no token. Relative to the mount. */
  publicEndpoints?: string[]
  /** Get the token if there is one. Relative to the mount. */
  optionalAuth?: string[]
  /** Other services, by path prefix. The longest prefix wins and is removed. */
  upstreams?: Record<string, string | Upstream>
  /** Set on every call to `baseUrl`. */
  headers?: Record<string, string | undefined>
  /** The longest wait for the response head, not counting an upload's progress. Default `30s`. */
  timeout?: Duration
  /** In bytes. Default: no limit. */
  maxBodySize?: number
  /** Ends each path with `/`, as Django wants, or only those that match these patterns. Relative to the mount. */
  appendSlash?: boolean | string[]
  /** With `false`, a POST or PATCH that is answered 401 is not sent again after the refresh. */
  retryUnsafe?: boolean
  /** Endpoints whose JSON answers have the upstream's own URLs mapped to the mount. Relative to the mount. */
  rewriteUrls?: string[]
  /** The cookies that may pass between the browser and the backend, in both directions. */
  forwardCookies?: string[]
  /** Headers of answers that pass although they seem to hold a token. One that holds the session's own never does. */
  passHeaders?: string[]
  /** Sends multipart PUT and PATCH as POST with `_method`, as Laravel wants. */
  methodSpoofing?: boolean
  /** See `TransformRequest`. */
  transformRequest?(request: Request, session: Session<User>): MaybePromise<Request | Response>
  transformResponse?: TransformResponse
}
interface CsrfOptions {
  /** Default `fetch-metadata`. */
  strategy?: 'fetch-metadata' | 'double-submit' | 'both'
  /** Other origins that may call. They also get credentialed CORS. */
  trustedOrigins?: string[]
  /** Accepts `Sec-Fetch-Site: same-site`, which is every sibling subdomain. */
  trustSameSite?: boolean
  /** Default `__csrf`. */
  cookieName?: string
  /** Repeats that cookie's value. Default `x-csrf-token`. */
  headerName?: string
}
interface RateLimitOptions {
  /** Default `1m`. */
  window?: Duration
  /** Requests per client and window. Default: no limit. */
  max?: number
  /** Patterns, as in `routes`, that are not counted. */
  skipRoutes?: string[]
  /** Names the client, in place of its address. */
  key?: (request: Request) => MaybePromise<string | null | undefined>
  /** Told of each refusal. A `Response` it returns replaces our 429. */
  onRateLimited?: (request: Request) => MaybePromise<Response | void>
  /** Failed logins and second-factor attempts, per address and account. Default 10 a minute. */
  login?:
    | {
        window?: Duration
        max?: number
        accountField?: string
      }
    | false
}
interface GuestOptions {
  /** Where a guest token is fetched and sent. Relative to the mount. */
  endpoints: string[]
  /** The fields of the `backend.guest` call. */
  credentials?: Record<string, unknown>
  /** New guests per client address, or in all where no address is known. Default 60 a minute. */
  rate?: {
    window?: Duration
    max?: number
  }
}

interface MintOptions {
  /** Ed25519 as PKCS#8 PEM. Of a list, the first signs and all are published. Default: derived from `secret`. */
  privateKey?: string | string[]
  issuer: string | undefined
  audience: string | undefined
  /** Default `5m`. */
  expiresIn?: Duration
}
/** Only `baseUrl` and `secret` are required. It is checked on first use, never at import. */
interface Config<User = unknown> {
  /** The backend, with any path prefix. */
  baseUrl: string | undefined
  /** 32 characters or more. Of a list, the first seals and all open. */
  secret: string | (string | undefined)[] | undefined
  /** The public origin and Next's `basePath`, where they differ from what the request shows. */
  appUrl?: string
  /** The backend's contract, or one of `presets`. */
  backend?: Backend
  cookie?: CookieOptions
  session?: SessionOptions
  expiry?: ExpiryOptions
  /** Refresh this long before expiry, and at most a third of the token's life. Default `60s`. */
  refreshThreshold?: Duration
  /** How long an older cookie still works once the browser has shown its successor. Default `30s`. */
  refreshGrace?: Duration
  /** Shares session state between instances. Default: this process's memory. */
  store?: StoreOptions
  routes?: RouteOptions
  proxy?: ProxyOptions<User>
  csrf?: CsrfOptions
  rateLimit?: RateLimitOptions
  /** The number of proxies in front, or the header in which the nearest one names the client. */
  trustProxy?:
    | number
    | {
        header: string
      }
  guest?: GuestOptions
  /** Tells the backend the page's locale, as `?lang=` (or `paramName`) and Accept-Language. */
  i18n?: {
    locales: readonly string[]
    defaultLocale?: string
    paramName?: string
  }
  /** Cleans the HTML in the strings of JSON answers. Default off. */
  sanitize?:
    | boolean
    | {
        allowedTags?: string[]
        skipFields?: string[]
        skipEndpoints?: string[]
      }
  /** The logger runs beside the request, and can neither delay nor fail it. */
  audit?: {
    events?: AuditEventType[]
    logger(event: AuditEvent): unknown
  }
  oidc?: OidcOptions
  oauth2?: OAuth2Options
  /** `verify` checks each access token the backend hands out. `mint` sends the backend tokens that we sign. */
  jwt?: {
    verify?: Verify
    mint?: MintOptions
  }
  /** Another library owns the login, and this returns the token to attach. */
  getToken?: (request: Request) => MaybePromise<string | null | undefined>
  /** Another library owns the login, and this returns the user that `jwt.mint` signs for. */
  getUser?: (request: Request) => MaybePromise<User | null | undefined>
  /** PEM: further authorities to trust, and a client certificate. */
  tls?: {
    ca?: string | string[]
    cert?: string
    key?: string
  }
  /**
   * A forward proxy for every HTTP call: its URL, with any credentials, or `'env'` for `HTTPS_PROXY`, `HTTP_PROXY` and
   * `NO_PROXY`.
   */
  outboundProxy?: string
  /** Users for demos, chosen by posting `{ devUser: name }` to login. Refused in production. */
  devLogin?: Record<string, User>
  /** Serves the access token at `auth/token`, for a browser that must call the backend itself. */
  exposeAccessToken?: boolean
  /** Logs one line per request: what was decided, and why. */
  debug?: boolean
  /** Gets each failure of ours that answers 5xx, as a `GatehouseError`. */
  onError?: (
    error: Error,
    context: {
      method: string
      path: string
    },
  ) => unknown
}

/** Types a configuration and fixes its `User`. Nothing is checked until first use, so a build needs no secrets. */
declare function defineConfig<User = Record<string, unknown>>(config: Config<User>): Config<User>

/** A failure of this package. Its message names the cause and the remedy, and never holds a token or a secret. */
declare class GatehouseError extends Error {
  name: string
  readonly code: ErrorCode
  /** The HTTP status that a handler answers with. */
  readonly status: number
  /** For `invalid_token`: `malformed`, `algorithm`, `unknown_key`, `signature`, `expired`, `not_yet_valid`, `issuer` or `audience`. */
  readonly reason?: string
  constructor(
    code: ErrorCode,
    message: string,
    details?: {
      status?: number
      reason?: string
      cause?: unknown
    },
  )
  static [Symbol.hasInstance](value: unknown): boolean
}
/** A failed call of an API client that has `throwOnError`. */
declare class BackendError extends Error {
  name: string
  /** 0 when nothing answered. */
  readonly status: number
  readonly code?: string
  /** The refusal's parsed body. */
  readonly body?: unknown
  constructor(failure: { error: string; status: number; code?: string; body?: unknown })
  static [Symbol.hasInstance](value: unknown): boolean
}

/**
 * The claims of a JWT whose signature, times, issuer and audience hold. Otherwise it rejects with a `GatehouseError`
 * whose code is `invalid_token` and whose `reason` names the check. An integer above 2^53 comes as a string.
 */
declare function verifyJwt<Claims = Record<string, unknown>>(
  token: string,
  options: Verify & {
    outboundProxy?: string
  },
): Promise<Claims>
/** A JWT's claims, with nothing checked, or `null` if it is no JWT. */
declare function decodeJwt<Claims = Record<string, unknown>>(token: string): Claims | null

/** In seconds. Each bucket counts the values up to its `le`, as in Prometheus. */
interface Histogram {
  count: number
  sum: number
  buckets: {
    le: number
    count: number
  }[]
}
/** What this process has seen since it started. */
interface Metrics {
  logins: {
    success: number
    failure: number
  }
  refreshes: {
    success: number
    failure: number
  }
  denials: {
    access: number
    csrf: number
    rateLimit: number
    reuse: number
  }
  logouts: number
  guests: number
  errors: number
  /** Of the sessions that ended by logout or by a rejected refresh. */
  sessionLength: Histogram
  /** Of proxied calls, to the response head. */
  backendLatency: Histogram
  /** With the `store` option only. Not `up` until Redis has first answered, and not `writable` when full or read-only. */
  store?: {
    up: boolean
    writable: boolean
  }
}

/** This process's counters, as an object or as Prometheus text. */
declare function getMetrics<User>(config: Config<User>): Metrics
declare function getMetrics<User>(
  config: Config<User>,
  options: {
    format: 'prometheus'
  },
): string

/**
 * Logs in from a server action or route handler, and sets the cookie. A refusal keeps the backend's status and body.
 * `request` is for the Pages Router and plain Node.
 */
declare function login<User>(
  config: Config<User>,
  fields: object | FormData,
  request?: RequestLike,
): Promise<Result<Session<User>>>
/** As `login`, by one of `backend.logins`. */
declare function loginWith<User>(
  config: Config<User>,
  name: string,
  fields: object | FormData,
  request?: RequestLike,
): Promise<Result<Session<User>>>
/**
 * Starts a session with tokens that the app's own code got from the backend, and sets the cookie. It throws where a
 * login would fail, as for a user whom `session.allowRoles` keeps out.
 */
declare function setSession<User>(
  config: Config<User>,
  tokens: SessionTokens<User>,
  request?: RequestLike,
): Promise<Session<User>>
/**
 * Revokes the session, here and at the backend, and clears the cookie. Redirect to any `logoutUrl` to sign the user out
 * of the OpenID provider too. The result is also `void`, so that a form's action may return it.
 */
declare function logout<User>(
  config: Config<User>,
  request?: RequestLike,
): Promise<
  void & {
    logoutUrl?: string
  }
>
/** Merges `user` into the signed-in user, and sets the cookie. */
declare function updateSession<User>(
  config: Config<User>,
  change: {
    user: Partial<User>
  },
  request?: RequestLike,
): Promise<Session<User>>
/** Ends every session of one user, on every device. */
declare function revokeSessions<User>(
  config: Config<User>,
  who: {
    userId: string
  },
): Promise<void>

interface ApiClientOptions {
  /** Whose session to use. Default: the cookies of next/headers. */
  request?: RequestLike
  /** Sends no token and needs no session, unless a call says otherwise. */
  skipAuth?: boolean
  /** Throws a `BackendError` in place of returning `{ error }`. */
  throwOnError?: boolean
  /** How often to repeat a GET, HEAD, OPTIONS, PUT or DELETE that met a passing fault. Default 0. */
  retries?: number
}
type ApiClient = Record<
  'get' | 'post' | 'put' | 'patch' | 'delete',
  <T = unknown>(path: string, options?: CallOptions) => Promise<Result<T>>
> & {
  /** The response as it came, whatever its status, with a body that streams. */
  fetch(path: string, init?: RequestInit): Promise<Response>
}
/** Calls the backend from server code, as the current user. It does not use `fetch`, so Next caches no answer. */
declare function createApiClient<User>(config: Config<User>, defaults?: ApiClientOptions): ApiClient

type Outcome = Response | null | undefined | void
interface MiddlewareOptions<User = unknown> {
  /** Runs first. A response that it returns is final, and no rule is applied. */
  beforeAuth?(request: NextRequest, event: NextFetchEvent): Outcome | Promise<Outcome>
  /** Runs once access is granted. A response that it returns is used in place of `next`'s, and gets any new cookie. */
  afterAuth?(request: NextRequest, session: Session<User>, event: NextFetchEvent): Outcome | Promise<Outcome>
  /** Another middleware, run once access is granted. It sees the new cookie, and its own answer is kept. */
  next?(request: NextRequest, event: NextFetchEvent): Outcome | Promise<Outcome>
}
type Middleware = (request: NextRequest, event?: NextFetchEvent) => Promise<Response>

/** For `proxy.ts`, or `middleware.ts` on the Node runtime: applies `routes`, and refreshes ahead of rendering. */
declare function authMiddleware<User>(config: Config<User>, hooks?: MiddlewareOptions<User>): Middleware

type Audience = 'signedIn' | 'signedOut' | 'anyone'
interface PageNeeds<Who extends Audience = Audience> extends Needs {
  /** Who may see the page. With `anyone` the session is only refreshed. Default `signedIn`. */
  audience?: Who
}
type SessionFor<User, Who> = [Who] extends ['signedIn'] ? SignedInSession<User> : Session<User>
/** Makes a `getServerSideProps` that checks and refreshes the session, and adds it to the props as `session`. */
declare function withPageAuth<User, Props extends object = object, Who extends Audience = 'signedIn'>(
  config: Config<User>,
  getProps?: (
    context: GetServerSidePropsContext,
    session: SessionFor<User, Who>,
  ) => GetServerSidePropsResult<Props> | Promise<GetServerSidePropsResult<Props>>,
  needs?: PageNeeds<Who>,
): (context: GetServerSidePropsContext) => Promise<
  GetServerSidePropsResult<
    Props & {
      session: SessionFor<User, Who>
    }
  >
>

/** A `returnTo` from a form or a query if it is a path of this site, and otherwise `fallback`. For `redirect()`. */
declare function safeReturnTo(value: unknown, fallback?: string): string

interface Issue {
  readonly message: string
  readonly path?:
    | readonly (
        | PropertyKey
        | {
            readonly key: PropertyKey
          }
      )[]
    | undefined
}
type Validated<Output> =
  | {
      readonly value: Output
      readonly issues?: undefined
    }
  | {
      readonly issues: readonly Issue[]
    }
/** A validator of any library that follows standardschema.dev, such as Zod, Valibot or ArkType. */
interface StandardSchema<Output = unknown> {
  readonly '~standard': {
    readonly version?: 1
    readonly vendor?: string
    readonly validate: (value: unknown) => Validated<Output> | Promise<Validated<Output>>
  }
}
interface RpcContext<User = unknown> {
  session: Session<User>
  /** Calls the backend as this user. */
  api: ApiClient
  request: Request
}
interface RpcFunction<User = unknown, Args = unknown> extends Needs {
  /** Checks `args`. Without it, `run` gets whatever the caller sent. */
  input?: StandardSchema<Args>
  /** Needs no session. */
  public?: boolean
  run(args: unknown extends Args ? Unchecked : Args, context: RpcContext<User>): unknown
}
/** With no `input`, the arguments are whatever JSON the caller sent. */
type Unchecked = ReturnType<typeof JSON.parse>
/** A POST route handler for named server functions: `{ name, args }` in, `{ data }` out. */
declare function createRpcHandler<User, Inputs extends Record<string, unknown> = Record<string, unknown>>(
  config: Config<User>,
  functions: {
    [Name in keyof Inputs]: RpcFunction<User, Inputs[Name]>
  },
): (request: Request) => Promise<Response>

/** Who is calling. Without `request`, the cookies come from next/headers. It never spends a refresh token. */
declare function getServerSession<User>(config: Config<User>, request?: RequestLike): Promise<Session<User>>
declare function getServerSession<User>(request: RequestLike, config: Config<User>): Promise<Session<User>>
/** The access token, refreshed if need be, or `null` when signed out. Keep it on the server. */
declare function getAccessToken<User>(config: Config<User>, request?: RequestLike): Promise<string | null>
/**
 * The session of a signed-in user who meets `needs`, in a server component or action. Anyone else is redirected: to the
 * login page, or to `routes.forbiddenPath`. With nowhere to send a user who lacks a role, the page is not found.
 */
declare function requireSession<User>(config: Config<User>, needs?: Needs): Promise<SignedInSession<User>>

/**
 * Wraps a route handler so that it runs only for a signed-in user who meets `needs`, after the rate limit and the CSRF
 * check. Anyone else gets 401 or 403 (a page for a page load, else JSON), or a redirect if `redirectTo` is given.
 */
declare function withAuth<User, Req extends Request = Request, Context = unknown>(
  config: Config<User>,
  handler: (request: Req, session: SignedInSession<User>, context: Context) => Response | Promise<Response>,
  needs?: Needs,
): (request: Req, context: Context) => Promise<Response>

interface PresetOptions {
  /** Where the backend's auth routes are mounted below `baseUrl`, such as `/api/auth`. */
  prefix?: string
}

/** Payload 3. `collection` is the slug of the collection that users log in to. Its one token is traded for the next. */
declare function payload(
  options?: PresetOptions & {
    collection?: string
  },
): Backend
/**
 * Strapi 5's Users & Permissions, with or without `jwtManagement: 'refresh'` and `httpOnly` sessions. A user's role is
 * known only if that role is allowed the action `role.find`.
 */
declare function strapi(options?: PresetOptions): Backend

/**
 * dj-rest-auth with `USE_JWT`, or with `mode: 'token'` without it. Each app names its own refresh cookie, so that is
 * left to recognition.
 */
declare function djRestAuth(
  options?: PresetOptions & {
    mode?: 'jwt' | 'token'
  },
): Backend
/** djoser with DRF's tokens, or with `mode: 'jwt'` with Simple JWT. `prefix` is `/auth` unless given. */
declare function djoser(
  options?: PresetOptions & {
    mode?: 'token' | 'jwt'
  },
): Backend
/**
 * django-rest-knox. Its stock login takes HTTP Basic; `mode: 'fields'` is for a view that reads the fields.
 * `prefix` is `/api/auth` unless given. The login names the user where `USER_SERIALIZER` is set.
 */
declare function knox(
  options?: PresetOptions & {
    mode?: 'basic' | 'fields'
  },
): Backend
interface GraphqlJwtOptions extends PresetOptions {
  /** `refreshToken` is for `JWT_LONG_RUNNING_REFRESH_TOKEN`. Default `token`: one token is traded for the next. */
  mode?: 'token' | 'refreshToken'
  /** Where the schema is served. Default `/graphql`. */
  path?: string
  /** The user model's `USERNAME_FIELD`, which names the login's argument. Default `username`. */
  usernameField?: string
}
/** django-graphql-jwt, behind a `csrf_exempt` view. The token's claims are the user. */
declare function graphqlJwt(options?: GraphqlJwtOptions): Backend

/**
 * Laravel Sanctum's SPA mode, with the routes of Fortify or Breeze. The session cookie is the token, and `cookie` names
 * it if its name does not end in `session`. The app's host must be one of Sanctum's stateful domains.
 */
declare function sanctumSpa(
  options?: PresetOptions & {
    cookie?: string
  },
): Backend

/** Rails with devise_token_auth, for `mount_devise_token_auth_for 'User', at: 'auth'`. */
declare function deviseTokenAuth(options?: PresetOptions): Backend

interface SupabaseOptions extends PresetOptions {
  /** The publishable key, which goes with every call. */
  apiKey?: string
  /** Sent with logins and refreshes alone. The hosted service heeds the visitor's address only beside it. */
  secretKey?: string
}
/**
 * Supabase Auth. With the project's own URL as `baseUrl`, `prefix` is `/auth/v1`. A second factor is a step up: the
 * page calls `factors/ID/challenge` and `factors/ID/verify`, and the session takes the tokens of the latter.
 */
declare function supabase(options?: SupabaseOptions): Backend

/**
 * Contracts of well-known backends. Each is a fresh plain object, to spread and change.
 * `blocked` repeats a preset's own token calls, so that they stay closed when one is replaced or turned off.
 */
declare const presets: {
  simpleJwt: (options?: PresetOptions) => Backend
  djRestAuth: typeof djRestAuth
  djangoSession: (options?: PresetOptions) => Backend
  drfToken: (options?: PresetOptions) => Backend
  djoser: typeof djoser
  knox: typeof knox
  allauth: (options?: PresetOptions) => Backend
  graphqlJwt: typeof graphqlJwt
  flaskJwt: (options?: PresetOptions) => Backend
  fastapiUsers: (
    options?: PresetOptions & {
      cookie?: string
    },
  ) => Backend
  betterAuth: (options?: PresetOptions) => Backend
  directus: (options?: PresetOptions) => Backend
  laravelJwt: (options?: PresetOptions) => Backend
  sanctum: (
    options?: PresetOptions & {
      deviceName?: string
    },
  ) => Backend
  sanctumSpa: typeof sanctumSpa
  aspNetIdentity: (options?: PresetOptions) => Backend
  springJwt: (options?: PresetOptions) => Backend
  nestJs: (options?: PresetOptions) => Backend
  strapi: typeof strapi
  payload: typeof payload
  supabase: typeof supabase
  deviseJwt: (options?: PresetOptions) => Backend
  deviseTokenAuth: typeof deviseTokenAuth
}

/** Seals any JSON value as URL-safe text. No `purpose` can make one that opens as a session. */
declare function encryptCookie(
  value: unknown,
  options: Keys & {
    maxAge?: Duration
  },
): string
/** Opens what `encryptCookie` sealed. Anything missing, altered, expired or sealed for another purpose is `null`. */
declare function decryptCookie<T = unknown>(sealed: string | undefined, options: Keys): T | null
/** A duration in seconds: `parseExpiry('15m')` is 900. */
declare function parseExpiry(value: Duration): number

type Handle = (request: Request) => Promise<Response>
/** A route handler that also carries itself under each method's name. */
type RouteHandlers = Handle & Record<'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE' | 'HEAD' | 'OPTIONS', Handle>
/**
 * The auth routes and the proxy, for `app/api/[...path]/route.ts`.
 *
 * ```ts
 * export const { GET, POST, PUT, PATCH, DELETE, HEAD, OPTIONS } = createProxyHandler(auth)
 * ```
 */
declare function createProxyHandler<User>(config: Config<User>): RouteHandlers
/** The auth routes alone, for `app/api/auth/[...path]/route.ts`. Any other path answers 404. */
declare function createAuthHandlers<User>(config: Config<User>): RouteHandlers

export {
  BackendError,
  GatehouseError,
  authMiddleware,
  createApiClient,
  createAuthHandlers,
  createProxyHandler,
  createRpcHandler,
  decodeJwt,
  decryptCookie,
  defineConfig,
  encryptCookie,
  getAccessToken,
  getMetrics,
  getServerSession,
  login,
  loginWith,
  logout,
  parseExpiry,
  presets,
  requireSession,
  revokeSessions,
  safeReturnTo,
  setSession,
  updateSession,
  verifyJwt,
  withAuth,
  withPageAuth,
}
export type {
  ApiClient,
  ApiClientOptions,
  AuditEvent,
  AuditEventType,
  Backend,
  Call,
  CallOptions,
  Condition,
  Config,
  CookieOptions,
  CsrfOptions,
  Duration,
  ErrorCode,
  ExpiryOptions,
  ExpiryPlace,
  GuestOptions,
  Histogram,
  Keys,
  LongCall,
  Metrics,
  MiddlewareOptions,
  MintOptions,
  Needs,
  OAuth2Options,
  OidcLogout,
  OidcOptions,
  PageNeeds,
  Parse,
  Parsed,
  Place,
  PresetOptions,
  ProxyOptions,
  RateLimitOptions,
  Read,
  RequestLike,
  Result,
  RouteHandlers,
  RouteOptions,
  RpcContext,
  RpcFunction,
  SecondFactor,
  Send,
  Session,
  SessionOptions,
  SessionTokens,
  SignedInSession,
  StandardSchema,
  StoreOptions,
  TransformRequest,
  TransformResponse,
  Upstream,
  Verify,
}
