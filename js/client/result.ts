import type { Result } from '../types/shared'
import type { Failure } from './types'

/** A failed call, for the places that need an `Error`. */
export class ApiError extends Error {
  override name = 'ApiError'
  /** 0 when nothing answered. */
  declare readonly status: number
  declare readonly code?: string
  /** The refusal's parsed body, for field errors. */
  declare readonly body?: unknown

  constructor({ error, ...details }: Failure) {
    super(error)
    Object.assign(this, details)
  }
}

export function failed<T>(result: Result<T>): result is Failure {
  return result.error !== undefined
}

/** Turns whatever becomes of a request into a `Result`. */
export async function settle<T>(request: Promise<Response>): Promise<Result<T>> {
  let response: Response
  let text: string
  try {
    response = await request
    text = await response.text()
  } catch (error) {
    if (error instanceof ApiError) return { error: error.message, code: error.code, status: error.status }
    return unanswered(Object(error).name === 'TimeoutError')
  }
  return parsed(response, text)
}

/** A response and its whole text as a `Result`. */
export function parsed<T>(
  response: Pick<Response, 'ok' | 'status'> & { headers: Pick<Headers, 'get'> },
  text: string,
): Result<T> {
  const { ok, status } = response
  let body: unknown = text || null
  if (text && /[/+]json/i.test(response.headers.get('content-type') ?? '')) {
    try {
      body = JSON.parse(text)
    } catch {
      if (ok) return { error: 'The answer is not valid JSON.', code: 'backend_bad_response', body, status }
    }
  }
  return ok ? { data: body as T, status } : refusal(status, body)
}

export function refusal(status: number, body: unknown): Failure {
  const { error, errors, message, msg, detail, title, code, non_field_errors } = Object(body)
  // NestJS and Spring put the status's name in `error`, and the sentence in `message`.
  const sentence = [
    message,
    detail,
    error?.message,
    error,
    title,
    msg,
    non_field_errors,
    errors?.[0]?.message,
    errors?.full_messages,
    errors,
  ]
    .flat()
    .find(isText)
  const fallback = status >= 500 ? 'The service is unavailable' : 'The request was refused'
  return { error: sentence ?? `${fallback} (HTTP ${status}).`, ...(isText(code) && { code }), body, status }
}

export function unanswered(timedOut: boolean): Failure {
  return timedOut
    ? { error: 'The server did not answer in time.', code: 'timeout', status: 0 }
    : { error: 'The server could not be reached.', code: 'network', status: 0 }
}

const isText = (value: unknown): value is string => typeof value === 'string' && value !== ''
