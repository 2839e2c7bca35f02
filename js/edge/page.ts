// A page's address as `routes` sees it: who may see it, and where anyone else is sent. As src/access/page.rs.
import type { GatehouseError } from '../errors'
import type { Served } from '../native/protocol'
import type { Audience } from '../types/generated'
import type { CsrfProof } from './guards'
import type { Incoming } from './incoming'
import type { Options } from './options'
import { below, isLocalPath, parseTarget, webUrl, withoutLastSlash, withReturnTo } from './path'
import { anyOpens } from './pattern'
import type { Needs } from './routes'
import { readCookie } from './session-cookie'
import { percentDecoded, percentEncoded, withoutEndSlashes } from './text'

export class Page {
  /** The path below the mount, if it is there. */
  readonly endpoint?: string
  /** Which of our own routes this is, by its name below `auth/`. */
  readonly authRoute?: string
  private readonly options: Options
  /** Less `basePath`. */
  private readonly path: string
  private readonly query: string
  /** Less the locale and a last slash too: what `routes` patterns see. */
  private readonly appPath: string
  private readonly locale?: string
  /** The page that Next serves, where `routes` must judge it as well as the address. */
  private readonly served?: Served

  constructor(
    private readonly request: Incoming,
    target: string,
    served: Served | undefined,
  ) {
    const { options } = request
    const { path, query } = parseTarget(target || '/')
    this.options = options
    this.query = query
    this.path = (below(path, request.basePath) ?? path) || '/'
    const localised = splitLocale(options, this.path)
    this.locale = localised?.locale
    this.appPath = withoutLastSlash(localised?.rest ?? this.path)
    this.endpoint = below(this.appPath, options.proxy.mount)
    this.authRoute = authRouteAt(options, this.endpoint ?? '')
    if (served && served.path !== this.appPath && !options.routes.opensByName(this.appPath)) this.served = served
  }

  get isStaticFile(): boolean {
    return this.appPath.startsWith('/_next/static/') && !this.served
  }

  /** A call below the mount has no locale of its own. */
  get localeToHandOver(): string | undefined {
    return this.locale ?? (this.endpoint === undefined ? this.options.i18n?.defaultLocale : undefined)
  }

  /** Next hides its own request headers from the middleware, so a soft navigation looks like any other fetch. */
  get isNavigation(): boolean {
    const { request } = this
    const accepts = (kind: string) => Boolean(request.header('accept')?.includes(kind))
    if (this.options.proxy.mount && this.endpoint !== undefined) return false
    if (request.headers.has('next-action')) return true
    if (request.method === 'GET' || request.method === 'HEAD')
      return accepts('text/html') || !accepts('application/json')
    return this.isForm && accepts('text/html')
  }

  get audience(): Audience {
    const { routes } = this.options
    if (anyOpens(routes.guestOnly, this.appPath) && !this.servesProtected) {
      // A form on a guest's page must still work in a tab that has since signed in.
      return ['GET', 'HEAD', 'OPTIONS', 'TRACE'].includes(this.request.method) ? 'signedOut' : 'anyone'
    }
    const [{ ruling, endpoint }, isLoginPage] = [this, routes.isLoginPage(this.appPath)]
    // A `protected` rule outweighs an open endpoint.
    const isOpen =
      endpoint === undefined
        ? isLoginPage
        : ruling === undefined && (isLoginPage || isOpenEndpoint(this.options, endpoint))
    return (ruling ?? routes.protectedByDefault) && !isOpen ? 'signedIn' : 'anyone'
  }

  async csrfProof(): Promise<CsrfProof> {
    const { request, options } = this
    if (['GET', 'HEAD', 'OPTIONS'].includes(request.method)) return 'nothing'
    if (options.authRoutes.fromProvider.includes(this.authRoute ?? '')) return 'nothing'
    // Server actions have Next's own check, and a public path may be a webhook or another site's callback.
    if (request.headers.has('next-action') || this.ruling === false) return 'nothing'
    if (options.csrf.strategy === 'fetch-metadata' || this.isForm) return 'source'
    return (await readCookie(request, 'user')) ? 'configured' : 'source'
  }

  /** Applies the address rules, and returns the roles and permissions that the page needs. */
  needs(): Needs {
    const paths = this.served ? [this.appPath, this.served.path] : [this.appPath]
    const all = paths.map((path) => this.options.routes.restrictions(path, this.request.clientAddress))
    return { roles: all.flatMap(({ roles }) => roles), permissions: all.flatMap(({ permissions }) => permissions) }
  }

  /** Where a page for visitors sends a user who is signed in. */
  onwardLocation(): string {
    const wanted = new URLSearchParams(this.query.replace(/^\?+/, '')).get('returnTo')
    const checked = wanted === null ? undefined : this.checkedReturnTo(wanted)
    return asLocation(checked ?? this.localised(this.options.routes.redirectAuthenticatedTo))
  }

  /** Where a refusal sends the browser, if anywhere. */
  locationFor({ status, code }: GatehouseError): string | undefined {
    const { forbiddenPath } = this.options.routes
    // It would be sent to itself for ever.
    if (status === 401) return this.isAtLoginUrl ? undefined : this.loginLocation()
    if (code !== 'forbidden' || !forbiddenPath || this.isReachedFrom(forbiddenPath)) return undefined
    return asLocation(this.localised(forbiddenPath))
  }

  loginLocation(): string {
    const { loginPath } = this.options.routes
    const { basePath, publicOrigin } = this.request
    const here = this.path + this.query
    // A login page outside this app cannot tell what a bare path belongs to.
    const whole = publicOrigin && publicOrigin + (below(here, basePath) === undefined ? basePath : '') + here
    const returnTo = loginPath.startsWith('/') ? here : whole
    return asLocation(withReturnTo(this.localised(loginPath), isLocalPath(here) ? returnTo : undefined))
  }

  private get servesProtected(): boolean {
    const { served, options } = this
    return served !== undefined && options.routes.protects(served, this.appPath, Boolean(options.i18n))
  }

  /** Whether `public` or `protected` has the last word, and which. */
  private get ruling(): boolean | undefined {
    return this.servesProtected || this.options.routes.isProtected(this.appPath)
  }

  private get isForm(): boolean {
    return /^(multipart\/form-data|application\/x-www-form-urlencoded)/.test(this.request.header('content-type') ?? '')
  }

  private get isAtLoginUrl(): boolean {
    const { publicOrigin, basePath } = this.request
    return (
      Boolean(publicOrigin) && publicOrigin + basePath + withoutEndSlashes(this.path) === this.options.routes.loginPage
    )
  }

  /** Whether a signed-in user who is sent to `address` would come back to this page. */
  private isReachedFrom(address: string): boolean {
    const { guestOnly, redirectAuthenticatedTo } = this.options.routes
    const appPathOf = (each: string) => {
      const path = asLocation(each.split(/[?#]/, 1)[0]!)
      return withoutLastSlash(splitLocale(this.options, path)?.rest ?? path)
    }
    const first = appPathOf(address)
    return first === this.appPath || (anyOpens(guestOnly, first) && appPathOf(redirectAuthenticatedTo) === this.appPath)
  }

  private localised(path: string): string {
    const isPage = path.startsWith('/') && !below(path, this.options.proxy.mount)?.startsWith('/auth/')
    return this.locale && isPage && !splitLocale(this.options, path) ? `/${this.locale}${path}` : path
  }

  /** A path, or a URL on this origin or one of `csrf.trustedOrigins`. */
  private checkedReturnTo(wanted: string): string | undefined {
    if (isLocalPath(wanted)) return wanted
    const url = webUrl(wanted)
    const isTrusted = url && (this.request.isOurs(url.origin) || this.options.csrf.trustedOrigins.includes(url.origin))
    return isTrusted && isLocalPath(url.href.slice(url.origin.length)) ? url.href : undefined
  }
}

const asLocation = (address: string): string => percentEncoded(address, '"<>')

/** Splits `/de/account` into its locale, as it is configured, and the rest. */
function splitLocale({ i18n }: Options, path: string): { locale: string; rest: string } | undefined {
  const written = i18n && /^\/([^/]*)/.exec(path)
  if (!written) return undefined
  // Not `toLowerCase` alone, which would take the Kelvin sign for a `k`.
  const tag = percentDecoded(written[1]!).replace(/[A-Z]/g, (letter) => letter.toLowerCase())
  const locale = i18n.locales.find((each) => each.toLowerCase() === tag)
  return locale ? { locale, rest: path.slice(written[0].length) } : undefined
}

function authRouteAt({ authRoutes }: Options, endpoint: string): string | undefined {
  const name = endpoint.startsWith('/auth/') ? endpoint.slice('/auth/'.length) : ''
  return authRoutes.names.includes(name) || (authRoutes.hasMoreLogins && name.startsWith('login/')) ? name : undefined
}

/** As src/access/endpoint.rs. */
function isOpenEndpoint({ proxy }: Options, endpoint: string): boolean {
  const upstream = proxy.upstreams.find(({ prefix }) => below(endpoint, prefix) !== undefined)
  return Boolean(upstream?.isOpen) || anyOpens(proxy.open, endpoint)
}
