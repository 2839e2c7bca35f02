// The core's answers to the app's own calls, as a `Result`.
import { failed, parsed } from '../client/result'
import { GatehouseError } from '../errors'
import { Sender } from '../types/generated'
import type { Result } from '../types/shared'
import type { Answer } from '../web/answer'

const UNANSWERED = new Set(['backend_unreachable', 'backend_timeout'])

export function resultOf<T>(answer: Answer): Result<T> | Promise<Result<T>> {
  const { status } = answer
  const head = { status, ok: status >= 200 && status < 300, headers: { get: (name: string) => answer.header(name) } }
  const read = (text: string): Result<T> => {
    const result = parsed<T>(head, text)
    return answer.sender === Sender.Refusal && failed(result) ? ownFailure(result) : result
  }
  const text = answer.text()
  return typeof text === 'string' ? read(text) : text.then(read)
}

/** Misconfiguration is the one failure that throws: no caller can handle it. */
export function ownFailure(failure: Result<never> & { error: string }): Result<never> {
  if (failure.code === 'misconfigured') throw new GatehouseError(failure.code, failure.error)
  return UNANSWERED.has(failure.code ?? '') ? { ...failure, status: 0 } : failure
}
