// The options that the Edge entry acts on, checked as the addon checks them. The app's own routes check the rest.
import type * as Types from '../types/config'
import { failure } from './failure'
import { parseUrl } from './path'
import { Routes } from './routes'
import { Keyring } from './seal'
import { Setting } from './setting'
import { withoutEndSlashes } from './text'

export type Options = ReturnType<typeof readOptions>

const THIRTY_DAYS = 30 * 86_400_000
const known = new WeakMap<object, Options>()

/** `config` is checked here, on first use. */
export function optionsOf<User>(config: Types.Config<User>): Options {
  if (typeof config !== 'object' || config === null) {
    throw failure('misconfigured', 'The configuration is missing. Pass what `defineConfig` returned.')
  }
  if (!known.has(config)) known.set(config, readOptions(new Setting(config, '')))
  return known.get(config)!
}

function readOptions(root: Setting) {
  // prettier-ignore
  root.withKeys<Types.Config>({
    baseUrl: 1, secret: 1, appUrl: 1, backend: 1, cookie: 1, session: 1, expiry: 1, refreshThreshold: 1,
    refreshGrace: 1, store: 1, routes: 1, proxy: 1, csrf: 1, rateLimit: 1, trustProxy: 1, guest: 1, i18n: 1,
    sanitize: 1, audit: 1, oidc: 1, jwt: 1, oauth2: 1, getToken: 1, getUser: 1, tls: 1, outboundProxy: 1, devLogin: 1,
    exposeAccessToken: 1, debug: 1, onError: 1,
  })
  const appUrl = root.get('appUrl').baseUrl()
  return {
    keys: new Keyring(root.get('secret')),
    origin: appUrl?.origin,
    basePath: withoutEndSlashes(appUrl?.pathname ?? ''),
    cookie: readCookie(root.get('cookie'), appUrl && appUrl.protocol === 'https:'),
    session: readSession(root.get('session')),
    refreshThreshold: root.get('refreshThreshold').duration() ?? 60_000,
    refreshesEarly: root.get('backend').get('refresh').get('early').boolean() ?? false,
    csrf: readCsrf(root.get('csrf')),
    routes: new Routes(root.get('routes')),
    proxy: readProxy(root.get('proxy'), root.get('guest')),
    clientAddress: readTrustProxy(root.get('trustProxy')),
    i18n: readI18n(root.get('i18n')),
    authRoutes: authRoutesOf(root),
    /** Another library owns the session. */
    isExternal: root.get('getToken').isSet || root.get('getUser').isSet,
    allowsDevLogin:
      root.get('devLogin').isSet && typeof process !== 'undefined' && process.env.NODE_ENV !== 'production',
  }
}

function readCookie(cookie: Setting, isHttps: boolean | undefined) {
  cookie.withKeys<Types.CookieOptions>({ name: 1, sameSite: 1, domain: 1, secure: 1, partitioned: 1 })
  const partitioned = cookie.get('partitioned').boolean() ?? false
  const sameSite = cookie.get('sameSite').choice(partitioned ? 'none' : 'lax', 'lax', 'strict', 'none')
  const domain = cookie.get('domain').text()
  if (domain && /[^a-z\d.-]/i.test(domain)) {
    throw cookie.get('domain').invalid('must be a bare domain such as example.com, with no scheme or port')
  }
  const secure = cookie.get('secure').boolean() ?? isHttps ?? (partitioned || sameSite === 'none' || undefined)
  return { name: cookie.get('name').cookieName('gatehouse'), sameSite, domain, secure, partitioned }
}

function readSession(session: Setting) {
  // prettier-ignore
  session.withKeys<Types.SessionOptions>({
    maxAge: 1, idleTimeout: 1, storage: 1, maxPerUser: 1, validateEvery: 1, userId: 1, roles: 1, permissions: 1,
    allowRoles: 1, rememberField: 1,
  })
  return {
    maxAge: session.get('maxAge').positiveDuration() ?? THIRTY_DAYS,
    idleTimeout: session.get('idleTimeout').positiveDuration(),
    validateEvery: session.get('validateEvery').duration(),
  }
}

function readCsrf(csrf: Setting) {
  csrf.withKeys<Types.CsrfOptions>({ strategy: 1, trustedOrigins: 1, trustSameSite: 1, cookieName: 1, headerName: 1 })
  return {
    strategy: csrf.get('strategy').choice('fetch-metadata', 'double-submit', 'both'),
    trustedOrigins: csrf.get('trustedOrigins').items().map(originOf),
    trustSameSite: csrf.get('trustSameSite').boolean() ?? false,
    cookieName: csrf.get('cookieName').cookieName('__csrf'),
    headerName: csrf.get('headerName').headerName('x-csrf-token'),
  }
}

/** Not `URL.origin`: an app shell's origin has a scheme of its own, as in `capacitor://localhost`. */
function originOf(item: Setting): string {
  const url = parseUrl(item.required())
  if (url?.host && !url.host.includes('*') && url.pathname.length <= 1) return `${url.protocol}//${url.host}`
  throw item.invalid('must be one exact origin, such as https://admin.example.com')
}

function readProxy(proxy: Setting, guest: Setting) {
  const mount = proxy.get('mount')
  const upstreams = proxy
    .get('upstreams')
    .entries()
    .map(([prefix, upstream]) => ({
      prefix: upstream.pathPrefix(prefix),
      isOpen: upstream.get('auth').text() === 'none',
    }))
  return {
    mount: mount.pathPrefix(mount.text() ?? '/api'),
    upstreams: upstreams.toSorted((a, b) => b.prefix.length - a.prefix.length),
    /** The endpoints that need no session. */
    open: [proxy.get('publicEndpoints'), proxy.get('optionalAuth'), guest.get('endpoints')].flatMap((list) =>
      list.patterns(),
    ),
  }
}

/** The header that names the client, and which of its entries does, counted from the end. */
function readTrustProxy(trust: Setting): { header: string; hops: number } | undefined {
  const { value } = trust
  if (!trust.isSet || value === 0 || value === false) return undefined
  if (Number.isInteger(value) && Number(value) > 0) return { header: 'x-forwarded-for', hops: Number(value) }
  if (typeof value !== 'object') {
    throw trust.invalid("must be the number of proxies in front of the app, or { header: 'x-real-ip' }")
  }
  return { header: trust.withKeys({ header: 1 }).get('header').headerName(''), hops: 1 }
}

function readI18n(i18n: Setting) {
  i18n.withKeys<NonNullable<Types.Config['i18n']>>({ locales: 1, defaultLocale: 1, paramName: 1 })
  if (!i18n.isSet) return undefined
  const locales = i18n
    .get('locales')
    .items()
    .map((item) => item.required())
  if (!locales.length || !locales.every((locale) => /^[\w-]+$/.test(locale))) {
    throw i18n.get('locales').invalid("must list language tags, such as ['en', 'pt-BR']")
  }
  const defaultLocale = i18n.get('defaultLocale').text()
  if (defaultLocale && !locales.includes(defaultLocale)) {
    throw i18n.get('defaultLocale').invalid('must be one of `i18n.locales`')
  }
  return { locales, defaultLocale }
}

/** The names below `auth/` that are ours, and those that another site is meant to post. As src/auth_routes/action.rs. */
function authRoutesOf(root: Setting) {
  const backend = root.get('backend')
  const hasIdTokens = root.get('oidc').isSet
  const hasProvider = hasIdTokens || root.get('oauth2').isSet
  const names = ['session', 'me', 'login', 'register', 'second-factor', 'refresh', 'logout', 'jwks', 'token']
  if (hasProvider || backend.get('authorize').value) names.push('callback')
  if (hasIdTokens) names.push('provider-logout', 'backchannel-logout')
  return {
    names,
    hasMoreLogins: backend.get('logins').entries().length > 0,
    fromProvider: hasProvider ? ['callback', 'backchannel-logout'] : [],
  }
}
