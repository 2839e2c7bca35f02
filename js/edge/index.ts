// `next-gatehouse/edge`: the middleware and the session with no addon. The rules here repeat those of src/, each file
// naming its original, and __test__/edge holds the two to the same verdicts.
export { defineConfig } from '../define-config'
export { BackendError, GatehouseError } from '../errors'
export { safeReturnTo } from '../next/return-to'
export { presets } from '../presets'
export { authMiddleware } from './middleware'
export { getServerSession } from './session'
export { decryptCookie, encryptCookie } from './values'

export type { Config } from '../types/config'
export type { Session, SignedInSession } from '../types/shared'
export type { EdgeMiddlewareOptions } from './middleware'
