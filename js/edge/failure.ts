import { GatehouseError } from '../errors'
import type { ErrorCode } from '../types/shared'

const STATUSES = {
  bad_request: 400,
  unauthenticated: 401,
  session_expired: 401,
  second_factor_required: 401,
  forbidden: 403,
  csrf_failed: 403,
  payload_too_large: 413,
  rate_limited: 429,
  misconfigured: 500,
  refresh_unavailable: 503,
  store_unavailable: 503,
} satisfies Partial<Record<ErrorCode, number>>

/** `message` may reach the browser. `detail` is for the log alone. */
export function failure(code: keyof typeof STATUSES, message: string, detail?: string): GatehouseError {
  return new GatehouseError(code, message, { status: STATUSES[code], ...(detail && { cause: detail }) })
}
