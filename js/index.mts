// The main entry as bundlers get it. They can leave out what an ES module does not use, so an auth module that only
// writes its configuration brings no addon into proxy.ts, which Netlify would refuse.
export { defineConfig } from './define-config.js'
export { BackendError, GatehouseError } from './errors.js'
export { safeReturnTo } from './next/return-to.js'
export { presets } from './presets/index.js'

export {
  authMiddleware,
  createApiClient,
  createAuthHandlers,
  createProxyHandler,
  createRpcHandler,
  decodeJwt,
  decryptCookie,
  encryptCookie,
  getAccessToken,
  getMetrics,
  getServerSession,
  login,
  loginWith,
  logout,
  parseExpiry,
  requireSession,
  revokeSessions,
  setSession,
  updateSession,
  verifyJwt,
  withAuth,
  withPageAuth,
} from './index.js'
