// `proxy.transformRequest` and `proxy.transformResponse`, around one exchange.
import type { Engine } from '../native/engine'
import { partsOf } from '../native/parts'
import type { HeaderPairs } from '../native/protocol'
import { Sender } from '../types/generated'
import type { Session } from '../types/shared'
import type { Answer } from './answer'
import { exchange, type Outgoing } from './exchange'
import { failureOf, headersToCarry, privately, withHeaders } from './respond'

/** A hook may have replaced the body. It is measured again up to this size, and whenever the hook has read it all. */
const REMEASURED_BYTES = 1024 * 1024

export async function exchangeTransformed(
  engine: Engine,
  original: Request,
  outgoing: Outgoing,
): Promise<Pick<Answer, 'response' | 'sender'>> {
  const { transformRequest, transformResponse } = engine.config.proxy ?? {}
  let request = original
  let ownAnswer: Response | undefined

  const rewrite = async (session: Session): Promise<unknown> => {
    // A plain copy: Next's request is a Proxy, which `new Request(request)` cannot read.
    const { url, method, headers, signal } = original
    let wasRead = false
    const body = original.body && watched(original.body, () => (wasRead = true))
    const given = new Request(url, { method, headers, body, signal, duplex: 'half' } as RequestInit)
    const result = await transformRequest?.(given, session)
    if (result instanceof Response) {
      ownAnswer = result
      return null
    }
    if (!(result instanceof Request)) throw new TypeError('transformRequest must return a Request or a Response')
    if (result.bodyUsed) throw new TypeError('transformRequest must read a clone of the body, or give a new one')
    const declared = Number(headers.get('content-length') ?? Infinity)
    const isAtHand = !body || !result.body || wasRead || declared <= REMEASURED_BYTES
    request = result !== given && isAtHand ? await remeasured(result) : result
    return partsOf(request)
  }

  const body = transformRequest ? () => request.body : outgoing.body
  const answer = await exchange(engine, { ...outgoing, body, transformRequest: rewrite })
  const carried = headersToCarry(answer.response)
  if (ownAnswer) return { response: withOurRules(ownAnswer, carried), sender: Sender.Hook }
  if (!transformResponse || answer.sender !== Sender.Upstream) return answer
  try {
    const result = await transformResponse(answer.response, request)
    if (!(result instanceof Response)) throw new TypeError('transformResponse must return a Response')
    const response = new Response(result.body, result)
    // The old length and encoding may have been copied onto a new body.
    if (result !== answer.response)
      for (const name of ['content-length', 'content-encoding']) response.headers.delete(name)
    return { response: withOurRules(response, carried), sender: Sender.Upstream }
  } catch (thrown) {
    answer.response.body?.cancel().catch(() => {})
    // The backend's lifetime was for its own answer, and not for this error.
    const kept = carried.filter(([name]) => name !== 'cache-control')
    const failure = failureOf(thrown, engine.config, request)
    if (failure.status >= 500) countTransformFailure(engine, outgoing, failure)
    return { response: withHeaders(failure, kept), sender: Sender.Refusal }
  }
}

/** The core keeps the audit log and the metrics, and saw this call succeed. */
function countTransformFailure(engine: Engine, { parts }: Outgoing, failure: Response): void {
  const code = failure.headers.get('x-gatehouse-error') ?? 'internal'
  // Not awaited: the answer may carry a refreshed cookie, which no report may cost.
  engine.command({ name: 'countTransformFailure', code }, parts).catch(() => {})
}

/** A hook's own Cache-Control stands, made private, unless we forbid storing the answer at all. */
function withOurRules(response: Response, carried: HeaderPairs): Response {
  const stated = response.headers.get('cache-control')
  const merge = ([name, ours]: HeaderPairs[number]): HeaderPairs =>
    name !== 'cache-control' || !stated || stated === ours || ours.includes('no-store')
      ? [[name, ours]]
      : [
          [name, privately(stated)],
          ['vary', 'Cookie'],
        ]
  return withHeaders(response, carried.flatMap(merge))
}

/** `body`, still read only on demand. */
function watched(body: ReadableStream<Uint8Array>, onEnd: () => void): ReadableStream<Uint8Array> {
  const reader = body.getReader()
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const { done, value } = await reader.read()
    if (!done) return controller.enqueue(value)
    onEnd()
    controller.close()
  }
  return new ReadableStream({ pull }, { highWaterMark: 0 })
}

async function remeasured(request: Request): Promise<Request> {
  const body = request.body && (await request.arrayBuffer())
  const headers = new Headers(request.headers)
  headers.set('content-length', String(body?.byteLength ?? 0))
  return new Request(request.url, { method: request.method, headers, body })
}
