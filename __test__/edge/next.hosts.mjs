// Each build runs twice: in Next's own Edge runtime under `next start`, and as Netlify's plugin packs it.
import assert from 'node:assert/strict'
import path from 'node:path'
import { before, describe, it } from 'node:test'
import { appAt, appFiles, binariesIn, NEXT_15, NEXT_16 } from '../install/project.mjs'
import { signIn } from '../next/apps.mjs'
import { createBrowser } from '../support/index.mjs'
import { appSources, assertGuardsPages, backendFor, installed, STORAGES } from './hosts.mjs'
import { EDGE_FUNCTIONS, netlifyBuild, PLUGIN, SERVER_FUNCTIONS, startEdgeFunction } from './netlify.mjs'

const sources = appSources()

/** Next 16's proxy runs on Node.js, where an API client beside the configuration would bring the addon with it. */
const AS_PROXY = {
  'middleware.js': null,
  'proxy.js': sources['middleware.js'],
  'lib/auth.js': String(sources['lib/auth.js']).replace(/export const api.*/, ''),
  'app/[page]/page.js': String(sources['app/[page]/page.js'])
    .replace('import { api }', "import { createApiClient } from 'next-gatehouse'\nimport { auth }")
    .replace('api.get', 'createApiClient(auth).get'),
}

/** Next does not trace from a chunk that routes share, and here no middleware on Node.js has a copy of its own. */
const TRACED = {
  'next.config.mjs': "import { withGatehouse } from 'next-gatehouse/config'\nexport default withGatehouse()",
}

const BUILDS = [
  { next: NEXT_16, name: 'Turbopack', args: [] },
  { next: NEXT_16, name: 'Turbopack, as proxy.js', args: [], files: AS_PROXY },
  { next: NEXT_15, name: 'webpack', args: [], files: TRACED },
  { next: NEXT_15, name: 'Turbopack', args: ['--turbopack'] },
  { next: NEXT_16, name: 'webpack', args: ['--webpack'], files: TRACED },
]

for (const { next, name, args, files } of BUILDS) {
  describe(`Next ${next} with ${name}`, () => {
    let app, log
    before(async () => {
      const { dependencies } = JSON.parse((await appFiles({ next }))['package.json'])
      app = appAt(await installed({ ...dependencies, ...PLUGIN }, { ...sources, ...files }))
      log = await netlifyBuild(app.dir, args)
    })

    it("builds with no warning about Edge, and with the addon in Netlify's server function alone", () => {
      assert.doesNotMatch(log, /not supported in the Edge|Dynamic Code Evaluation|with warnings/)
      const counts = [SERVER_FUNCTIONS, EDGE_FUNCTIONS].map((folder) => binariesIn(path.join(app.dir, folder)).length)
      assert.deepEqual(counts, [1, 0])
    })

    for (const storage of STORAGES) {
      it(`guards pages under next start, with the session in the ${storage}`, async (t) => {
        const { backend, env } = await backendFor(t, storage)
        const server = await app.start({ env })
        t.after(server.stop)
        await assertGuardsPages(server.url, backend)
        const demo = await signIn(createBrowser(server.url), 'demo')
        assert.deepEqual(await demo.json('/edge/who'), await demo.session())
      })

      it(`guards pages as Netlify's edge function, with the session in the ${storage}`, async (t) => {
        const { backend, env } = await backendFor(t, storage)
        await assertGuardsPages(await startEdgeFunction(t, app.dir, env), backend)
      })
    }
  })
}
