// One standalone Next.js app, with each platform's binary put in as npm would have.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { before, describe, it } from 'node:test'
import { binaryName, releaseBinary } from '../../scripts/lib/platforms.mjs'
import { journey, serving } from '../install/checks.mjs'
import { binariesIn, installApp } from '../install/project.mjs'
import { freePort } from '../support/servers.mjs'
import { startProgram } from './program.mjs'
import { packages, PLATFORMS } from './release.mjs'
import { RUNTIMES } from './runtimes.mjs'

/** The header shows that Next's router saw a request, and the log that Node's server did. */
const FILES = {
  'next.config.mjs': `export default {
    output: 'standalone',
    headers: () => [{ source: '/:path*', headers: [{ key: 'x-routed', value: 'yes' }] }],
  }`,
  'instrumentation.js': `import { enableFastPath } from 'next-gatehouse/node'
    import { auth } from './lib/auth'

    export function register() {
      if (process.env.NEXT_RUNTIME !== 'nodejs' || !process.env.FAST_PATH) return
      enableFastPath(auth, JSON.parse(process.env.FAST_PATH))
      const { subscribe } = process.getBuiltinModule('node:diagnostics_channel')
      subscribe('http.server.request.start', ({ request }) => console.log('Heard', request.url))
    }`,
}

async function isRouted(browser, target = '/api/notes') {
  await browser.login()
  const response = await browser.fetch(target)
  assert.equal((await response.json()).user, 'demo')
  return response.headers.has('x-routed')
}

let dir

before(async () => {
  const app = await installApp({ source: (await packages())['next-gatehouse'], files: FILES })
  await app.build()
  dir = app.moveStandalone().dir
})

for (const { platform, name, prepare } of RUNTIMES.filter((each) => PLATFORMS.includes(each.platform))) {
  async function start({ env }) {
    for (const binary of binariesIn(dir)) fs.rmSync(binary)
    fs.cpSync(releaseBinary(platform), path.join(dir, `node_modules/next-gatehouse-${platform}`, binaryName(platform)))
    const PORT = String(await freePort())
    const options = { cwd: dir, env: { ...env, HOSTNAME: '127.0.0.1', PORT } }
    const program = startProgram(await prepare(), ['server.js'], options)
    await program.waitForLog(/Ready in/)
    return { ...program, url: `http://127.0.0.1:${PORT}` }
  }

  const withFastPath = (options, work) => serving({ start }, work, { env: { FAST_PATH: JSON.stringify(options) } })

  describe(`a standalone Next.js app for ${platform}, on ${name}`, () => {
    it('serves login, a proxied call, a page and the middleware', () =>
      serving({ start }, async (browser) => {
        await journey(browser)
        assert.equal(await isRouted(browser), true)
      }))

    if (platform.startsWith('linux') && name.startsWith('Node')) {
      it('does the same with ownConnections, and JavaScript hears no API call', () =>
        withFastPath({ ownConnections: true }, async (browser, server) => {
          await journey(browser)
          assert.equal(await isRouted(browser, '/api/owned'), false)
          await browser.fetch('/login?last')
          await server.waitForLog(/Heard \/login\?last/)
          assert.doesNotMatch(server.log(), /Heard \/api\/owned|is off/)
        }))
    } else if (name === 'Bun') {
      it('does the same with ownConnections, through the route handler, since the fast path does not attach here', () =>
        withFastPath({ ownConnections: true }, async (browser, server) => {
          await journey(browser)
          assert.equal(await isRouted(browser), true)
          await server.waitForLog(/The fast path is off.*Bun/)
        }))
    } else {
      it('does the same with ownConnections, which cannot work here, through the ordinary fast path', () =>
        withFastPath({ ownConnections: true }, async (browser, server) => {
          await journey(browser)
          assert.equal(await isRouted(browser), false)
          await server.waitForLog(/`ownConnections` is off/)
        }))
    }
  })
}
