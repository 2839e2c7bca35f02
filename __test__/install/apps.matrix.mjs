import assert from 'node:assert/strict'
import path from 'node:path'
import { before, describe, it } from 'node:test'
import { currentPlatform } from '../../dist/native/load-platform.js'
import { binaryName } from '../../scripts/lib/platforms.mjs'
import { packRelease } from '../../scripts/lib/release.mjs'
import {
  assertClientImportFails,
  assertRefusesOnEdge,
  assertSurvivesHotReloads,
  assertTraced,
  journey,
  serving,
} from './checks.mjs'
import {
  appAt,
  appFiles,
  binariesIn,
  install,
  installApp,
  NEXT_15,
  NEXT_16,
  packed,
  PNPM_10,
  PNPM_12,
  scratch,
  STANDALONE,
} from './project.mjs'

const BUNDLERS = {
  'Next 16 with Turbopack': { next: NEXT_16, args: [] },
  'Next 16 with webpack': { next: NEXT_16, args: ['--webpack'] },
  'Next 15.5 with webpack': { next: NEXT_15, args: [] },
}

/** As on the registry: the binary is in a platform package, which here is a file too. */
async function published() {
  const platform = currentPlatform()
  const tarballs = await packRelease({ [platform]: binaryName(platform) }, scratch())
  const overrides = { [`next-gatehouse-${platform}`]: `file:${tarballs[`next-gatehouse-${platform}`]}` }
  const files = { 'pnpm-workspace.yaml': JSON.stringify({ overrides, strictDepBuilds: false }) }
  return { source: `file:${tarballs['next-gatehouse']}`, manifest: { overrides }, files }
}

// With the representative installs, each bundler meets each form and each package manager.
for (const [form, manager, bundler] of [
  ['the tarball', PNPM_12, 'Next 16 with Turbopack'],
  ['the platform packages', 'npm', 'Next 16 with Turbopack'],
  ['the platform packages', PNPM_10, 'Next 16 with Turbopack'],
  ['the tarball', 'npm', 'Next 16 with webpack'],
  ['the platform packages', PNPM_12, 'Next 16 with webpack'],
  ['the platform packages', 'npm', 'Next 15.5 with webpack'],
]) {
  const { next, args } = BUNDLERS[bundler]
  it(`${form}, by ${manager}, on ${bundler}: next start, then standalone output moved elsewhere`, async () => {
    const app = await installApp({ ...(form === 'the tarball' ? {} : await published()), manager, next })
    // With no config file. This variable is how hosts ask for standalone output as well.
    process.env.NEXT_PRIVATE_STANDALONE = 'true'
    await app.build(...args).finally(() => delete process.env.NEXT_PRIVATE_STANDALONE)
    assertTraced(app)
    await serving(app, journey)
    await serving(app, journey, { env: { FAST_PATH: '1' } })
    const moved = app.moveStandalone()
    assert.equal(binariesIn(moved.dir).length, 1)
    await serving(moved, journey)
  })
}

for (const bundler of ['Next 16 with webpack', 'Next 15.5 with webpack']) {
  describe(bundler, () => {
    const { next, args } = BUNDLERS[bundler]
    let app
    before(async () => (app = await installApp({ next })))

    it('keeps its session and its threads through 20 hot reloads', () => assertSurvivesHotReloads(app, ...args))
    it('fails the build when a client component imports the server entry', () => assertClientImportFails(app, ...args))
    it('lets no request through Edge middleware, and names the remedy', () => assertRefusesOnEdge(app, ...args))
  })
}

describe('a pnpm workspace in which only a library depends on the package', () => {
  async function workspace(config) {
    const files = {
      'package.json': '{ "private": true }',
      'pnpm-workspace.yaml': 'packages: [web, library]',
      'library/package.json': JSON.stringify({
        name: 'library',
        dependencies: { 'next-gatehouse': `file:${await packed()}` },
      }),
    }
    for (const entry of ['', '/config', '/node']) {
      files[`library${entry || '/index'}.js`] = `module.exports = require('next-gatehouse${entry}')`
    }
    files['library/react.js'] = "export { AuthProvider, useAuth } from 'next-gatehouse/react'"
    const sources = await appFiles({ source: null, manifest: { dependencies: { library: 'workspace:*' } } })
    for (const [name, text] of Object.entries({ ...sources, ...config })) {
      files[`web/${name}`] = String(text).replaceAll(
        /'next-gatehouse(\/\w+)?'/g,
        (_all, entry) => `'library${entry ?? '/index'}.js'`,
      )
    }
    const root = await install(files, { manager: PNPM_10 })
    return { root, app: appAt(path.join(root, 'web')) }
  }

  it('needs no withGatehouse under Turbopack', async () => {
    const { root, app } = await workspace(STANDALONE)
    await app.build()
    await serving(app.moveStandalone(root), journey)
  })

  it('is told to use withGatehouse when webpack leaves the binary out of standalone output', async () => {
    const { root, app } = await workspace(STANDALONE)
    await app.build('--webpack')
    await serving(app, journey)
    await serving(app.moveStandalone(root), async (browser, server) => {
      assert.equal((await browser.fetch('/dashboard')).status, 500)
      await server.waitForLog(/cannot find its binary.*withGatehouse/)
    })
  })

  it('works under webpack with withGatehouse', async () => {
    const config = `const { withGatehouse } = require('next-gatehouse/config')
      module.exports = withGatehouse({ output: 'standalone' })`
    const { root, app } = await workspace({ 'next.config.js': config })
    await app.build('--webpack')
    await serving(app.moveStandalone(root), journey)
  })
})
