// Next cuts the body of a request that a middleware matcher covers, and corrects Content-Length so no handler can tell.
import type { Failure } from '../native/protocol'
import { runningApp } from './any-runtime'

const DEFAULT_LIMIT = 10 * 1024 * 1024
/** Next drops the whole chunk that crosses the limit, and a socket delivers up to this much at once. */
const LARGEST_CHUNK = 64 * 1024

/** The refusal of a request whose body Next would pass on cut short. Any other body has arrived when this returns. */
export async function truncation(request: Request): Promise<Failure | undefined> {
  const app = runningApp()
  const { proxyClientMaxBodySize, middlewareClientMaxBodySize } = app?.config.experimental ?? {}
  // Before 15.5.5, Next has no such option and cuts nothing.
  const limit = proxyClientMaxBodySize ?? middlewareClientMaxBodySize ?? (app ? Infinity : DEFAULT_LIMIT)
  const stated = request.headers.get('content-length')
  if (Number(stated) > limit) return tooLarge(limit)

  const isChunked = !stated && request.headers.has('transfer-encoding')
  // Next 15.5.0 starts the handler while the body still arrives, and the part that came before is then lost.
  const size = isChunked || (app && !request.bodyUsed) ? await sizeOf(request) : 0
  return isChunked && size > Math.max(limit - LARGEST_CHUNK, 0) ? tooLarge(limit) : undefined
}

function tooLarge(limit: number): Failure {
  return {
    code: 'payload_too_large',
    status: 413,
    error:
      `Next.js cuts a request body at ${limit} bytes when the middleware's matcher covers its path. ` +
      'Leave this path out of `config.matcher`, or raise `experimental.proxyClientMaxBodySize` in next.config.',
  }
}

/** Costs no time: later versions of Next wait for the whole body anyway before they go past the middleware. */
async function sizeOf(request: Request): Promise<number> {
  let size = 0
  for await (const chunk of request.clone().body ?? []) size += chunk.byteLength
  return size
}
