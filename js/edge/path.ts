// A request's path and query, as src/path/target.rs reads them.
import { failure } from './failure'
import { bytesOf, percentDecoded, percentEncoded, withoutEndSlashes } from './text'

const MAX_TARGET_BYTES = 16 * 1024
const MAX_LOCAL_PATH_BYTES = 2000
const DECODINGS = 3

/** Refuses a target that might resolve to another place than it seems to name. `query` is empty or has its `?`. */
export function parseTarget(target: string): { path: string; query: string } {
  const path = target.split('?', 1)[0]!
  if (bytesOf(target).length > MAX_TARGET_BYTES) throw failure('bad_request', 'The URL is over the limit of 16 KiB.')
  if (!path.startsWith('/')) throw failure('bad_request', 'The path must start with a slash.')
  if (hasDotSegment(path)) {
    throw failure('bad_request', "The path has a '.' or '..' segment. Resolve it before sending the request.")
  }
  if (/%00|[^ -~\u0080-\uffff]/.test(path)) throw failure('bad_request', 'The path holds a control character.')
  return { path: percentEncoded(path, '"#<>`'), query: percentEncoded(target.slice(path.length), '"#<>') }
}

/** What follows `prefix` in `path`, if `path` is that or below it. */
export function below(path: string, prefix: string): string | undefined {
  const rest = path.slice(prefix.length)
  return path.startsWith(prefix) && /^([/?#]|$)/.test(rest) ? rest : undefined
}

/** Decodes as often as a chain of proxies might, each of whose URL parsers may drop control characters. */
export function fullyDecoded(path: string): string {
  let text = path
  for (let round = 0; round < DECODINGS; round++) text = percentDecoded(text).replace(/\p{Cc}/gu, '')
  return text
}

/** Whether a browser sent to `target` stays on this origin, however it normalises it. */
export function isLocalPath(target: string): boolean {
  const path = target.split(/[?#]/, 1)[0]!
  const isPlain = path.startsWith('/') && !/\/\/|\\/.test(path) && !/\p{Cc}/u.test(target)
  return isPlain && bytesOf(target).length <= MAX_LOCAL_PATH_BYTES && !hasDotSegment(path)
}

export function parseUrl(text: string): URL | undefined {
  try {
    return new URL(text)
  } catch {
    return undefined
  }
}

/** A full http or https address, with no user or password in it. */
export function webUrl(text: string): URL | undefined {
  const url = parseUrl(text)
  return url && /^https?:$/.test(url.protocol) && !url.username && !url.password ? url : undefined
}

/** `/` stays as it is. */
export const withoutLastSlash = (path: string): string => withoutEndSlashes(path) || '/'

export function withReturnTo(address: string, returnTo: string | undefined): string {
  if (returnTo === undefined) return address
  const page = address.split('#', 1)[0]!
  return `${page}${page.includes('?') ? '&' : '?'}${new URLSearchParams({ returnTo })}${address.slice(page.length)}`
}

/** Tomcat reads `..;x` as `..`, and some routers trim spaces. */
function hasDotSegment(path: string): boolean {
  const segments = fullyDecoded(path).replaceAll(' ', '').split(/[/\\]/)
  return segments.some((segment) => /^\.\.?([;?#]|$)/.test(segment))
}
