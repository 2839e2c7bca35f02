// `ownConnections` on a plain Node server. `enableFastPath` does the same, but only on Next's.
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

/** Throws where the addon cannot own them. `layout` is what Next's build would say of the app. */
export function ownConnectionsOf(server, config, { basePath = '', i18n, ...layout } = {}) {
  const { claimFor } = require('../../dist/node/fast-path/claim.js')
  const { ownConnections } = require('../../dist/node/own-connections/index.js')
  const { mount } = require('../../dist/native/engine.js').engineFor(config).settings
  const whole = { files: [], rules: [], ...layout, routes: [`${mount}/[...path]`, ...(layout.routes ?? [])] }
  const claim = claimFor({ mount, config: { basePath, i18n } }, whole, false, () => {})
  ownConnections(server, config, claim.rules)
  return claim
}
