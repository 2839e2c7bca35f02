// One standalone Next.js app, with each platform's binary put in as npm would have.
import fs from 'node:fs'
import path from 'node:path'
import { before, describe, it } from 'node:test'
import { binaryName, releaseBinary } from '../../scripts/lib/platforms.mjs'
import { journey, serving } from '../install/checks.mjs'
import { binariesIn, installApp, STANDALONE } from '../install/project.mjs'
import { freePort } from '../support/servers.mjs'
import { startProgram } from './program.mjs'
import { packages, PLATFORMS } from './release.mjs'
import { RUNTIMES } from './runtimes.mjs'

describe('a standalone Next.js app', () => {
  let dir

  before(async () => {
    const source = (await packages())['next-gatehouse']
    const app = await installApp({ source, files: STANDALONE })
    await app.build()
    ;({ dir } = app.moveStandalone())
  })

  for (const { platform, name, prepare } of RUNTIMES.filter((each) => PLATFORMS.includes(each.platform))) {
    async function start({ env }) {
      for (const binary of binariesIn(dir)) fs.rmSync(binary)
      fs.cpSync(
        releaseBinary(platform),
        path.join(dir, `node_modules/next-gatehouse-${platform}`, binaryName(platform)),
      )
      const PORT = String(await freePort())
      const options = { cwd: dir, env: { ...env, HOSTNAME: '127.0.0.1', PORT } }
      const program = startProgram(await prepare(), ['server.js'], options)
      await program.waitForLog(/Ready in/)
      return { ...program, url: `http://127.0.0.1:${PORT}` }
    }

    it(`serves login, a proxied call, a page and the middleware: ${platform}, on ${name}`, () =>
      serving({ start }, journey))

    it(`does the same with the fast path: ${platform}, on ${name}`, () =>
      serving({ start }, journey, { env: { FAST_PATH: '1' } }))
  }
})
