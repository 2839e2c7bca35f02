// What a request's address says of its page, with no list of the app's routes.
import type { Served } from '../native/protocol'
import type { Config } from '../types/config'
import { segmentsOf } from './layout/route-tree'

/** A request's URL as the middleware is given it. `pathname` is less `basePath` and a Pages Router locale. */
export interface Address {
  pathname: string
  search: string
  basePath: string
  locale?: string
  defaultLocale?: string
}

/** The page that Next will serve, if `routes` knows it by another path than the address. */
export type PageFinder = <User>(config: Config<User>, address: Address) => Served | undefined

const DATA_ROUTE = /^\/_next\/data\/[^/]+(\/.*)\.json$/
/** Some hosts pass on the router's own names for a page's parts. */
export const TRANSPORT_SUFFIX = /\.segments\/.*$|\.rsc$/
const FILE_NAME = /\.\w+$/

export function withoutDataPrefix(pathname: string): string {
  return pathname.startsWith('/_next/data/') ? pathname.replace(DATA_ROUTE, '$1').replace(/^\/index$/, '/') : pathname
}

/** The page once a hook has answered. A rewrite to another page is the app's own decision, and is not judged. */
export function pageAfter<User>(
  config: Config<User>,
  address: Address,
  response: Response | null | void,
  servedPage: PageFinder,
) {
  const rewrite = response?.headers.get('x-middleware-rewrite')
  if (!rewrite) return !response || response.headers.has('x-middleware-next') ? servedPage(config, address) : undefined

  const whole = new URL(rewrite, 'http://localhost').pathname
  const pathname = below(withoutDataPrefix(below(whole, address.basePath)), address.locale && `/${address.locale}`)
  const asked = segmentsOf(decoded(address.pathname).toLowerCase())
  if (!pathOf(segmentsOf(decoded(pathname).toLowerCase())).endsWith(asked.length ? pathOf(asked) : '')) return undefined
  const served = servedPage(config, { ...address, pathname })
  return served && segmentsOf(served.path).length <= asked.length ? served : undefined
}

/** With no list of routes, `i18n` is the only sign of a locale folder, and any first segment may be in it. */
export function guessPage<User>(
  config: Config<User>,
  { pathname, locale }: Address,
  mount: string,
): Served | undefined {
  const [first, ...rest] = segmentsOf(pathname.replace(TRANSPORT_SUFFIX, ''))
  if (first === '_next')
    return rest[0] === 'static' || rest[0] === 'image' ? undefined : { path: pathOf(rest), isGuess: true }
  if (!config.i18n || locale || !rest.length || isListed(config, first)) return undefined
  if (first === 'api' || (mount && pathname.startsWith(`${mount}/`)) || FILE_NAME.test(rest.at(-1)!)) return undefined
  return { path: pathOf(rest), isGuess: true }
}

export function isListed<User>({ i18n }: Config<User>, tag: unknown): boolean {
  return typeof tag === 'string' && Boolean(i18n?.locales.some((locale) => locale.toLowerCase() === tag.toLowerCase()))
}

export function decoded(text: string): string {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text
  } catch {
    return text
  }
}

export const pathOf = (segments: string[]): string => `/${segments.join('/')}`

function below(path: string, prefix: string | undefined): string {
  return prefix && `${path}/`.startsWith(`${prefix}/`) ? path.slice(prefix.length) || '/' : path
}
