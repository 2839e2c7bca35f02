// Each binary that this machine can run, installed from its package and driven from outside.
import assert from 'node:assert/strict'
import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import http2 from 'node:http2'
import https from 'node:https'
import path from 'node:path'
import { after, before, describe, it } from 'node:test'
import { WebSocket, WebSocketServer } from 'ws'
import { readJson } from '../../scripts/lib/build.mjs'
import { binaryName } from '../../scripts/lib/platforms.mjs'
import { binariesIn, scratch } from '../install/project.mjs'
import {
  assertError,
  createBrowser,
  createCertificates,
  freePort,
  gate,
  PASSWORD,
  SECRET,
  startBackend,
  startRedis,
} from '../support/index.mjs'
import { writeTree } from '../support/next-app.mjs'
import { startProgram } from './program.mjs'
import { installFor, PLATFORMS } from './release.mjs'
import { RUNTIMES } from './runtimes.mjs'

const VECTORS = readJson('__test__/cookies/format-1.json')
const [extra, own] = [createCertificates(), createCertificates()]
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')

for (const { platform, name, prepare } of RUNTIMES.filter((each) => PLATFORMS.includes(each.platform))) {
  describe(`${platform}, on ${name}`, () => {
    let runtime, dir, server, origins, backend, overHttp2, overTls, redis

    before(async () => {
      runtime = await prepare()
      dir = await installFor(platform)
      backend = await startBackend()
      overHttp2 = await startBackend({ createServer: (listener) => http2.createSecureServer(extra.server, listener) })
      overTls = await startBackend({ createServer: (listener) => https.createServer(own.server, listener) })
      redis = await startRedis({ tls: extra })
      const configs = {
        plain: { baseUrl: backend.url.replace('127.0.0.1', 'localhost') },
        extraAuthority: { baseUrl: overHttp2.url },
        ownAuthority: { baseUrl: overTls.url, tls: { ca: own.authority.cert } },
        unknownAuthority: { baseUrl: overTls.url.replace('127.0.0.1', 'localhost') },
        stored: { baseUrl: backend.url, store: redis.store },
        vectors: VECTORS.config,
        down: { baseUrl: `http://127.0.0.1:${await freePort()}` },
      }
      for (const config of Object.values(configs)) config.secret ??= SECRET
      const env = { CONFIGS: JSON.stringify(configs), NODE_EXTRA_CA_CERTS: spell(extra.authority.certFile) }
      server = startProgram(runtime, ['server.mjs'], { cwd: dir, env })
      origins = JSON.parse((await server.waitForLog(/Serving (.*\})/))[1])
    })

    after(async () => {
      await server?.stop()
      await Promise.all([backend, overHttp2, overTls, redis].map((each) => each?.close()))
    })

    const spell = (file) => runtime.spell?.(file) ?? file

    async function signedIn(config = 'plain') {
      const browser = createBrowser(origins[config])
      const response = await browser.login()
      assert.equal(response.status, 200, `${await response.text()}\n${server.log()}`)
      return browser
    }

    it("gets this platform's binary from npm, and no other", () => {
      assert.deepEqual(
        binariesIn(dir).map((file) => path.basename(file)),
        [binaryName(platform)],
      )
    })

    it('logs in, proxies a call with the token, and refuses the cookie after logout', async () => {
      const browser = await signedIn()
      assert.equal((await browser.json('/api/notes')).token, backend.issued.at(-1).accessToken)
      const copy = browser.copy()
      await browser.logout()
      assert.equal((await copy.fetch('/api/notes')).status, 401)
    })

    it('opens a cookie that Linux x64 sealed', async () => {
      const { cookie, session } = VECTORS.cookies.single
      const opened = await createBrowser(origins.vectors).json('/api/auth/session', { headers: { cookie } })
      assert.deepEqual(opened.user, session.user)
    })

    it('refreshes once for ten calls whose token has expired', async () => {
      const browser = await signedIn()
      const { refresh } = backend.counts
      backend.expireAccessTokens()
      const answers = await Promise.all(Array.from({ length: 10 }, () => browser.copy().json('/api/notes')))
      assert.deepEqual(new Set(answers.map(({ token }) => token)), new Set([backend.issued.at(-1).accessToken]))
      assert.deepEqual([backend.counts.refresh - refresh, backend.counts.reuse], [1, 0])
    })

    it('passes an event on before the stream has ended', async () => {
      const seen = gate()
      backend.on('/events', async (_req, res) => {
        res.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: one\n\n')
        await seen.opened
        res.end('data: two\n\n')
      })
      let text = ''
      for await (const chunk of (await (await signedIn()).fetch('/api/events')).body) {
        text += Buffer.from(chunk)
        if (text === 'data: one\n\n') seen.open()
      }
      assert.equal(text, 'data: one\n\ndata: two\n\n')
    })

    it('streams 8 MiB up and down again over TLS, unchanged', async () => {
      overTls.on('/mirror', (req, res) => res.setHeader('content-type', 'image/png').end(req.call.body))
      const bytes = randomBytes(8 << 20)
      const init = { method: 'PUT', body: new Blob([bytes]).stream(), headers: { 'content-type': 'image/png' } }
      const response = await (await signedIn('ownAuthority')).fetch('/api/mirror', init)
      assert.equal(sha256(Buffer.from(await response.arrayBuffer())), sha256(bytes))
    })

    it('carries a WebSocket, with the token', async (t) => {
      const sockets = new WebSocketServer({ server: backend.server })
      t.after(() => sockets.close())
      let authorization
      sockets.on('connection', (socket, req) => {
        authorization = req.headers.authorization
        socket.on('message', (text) => socket.send(`${text} back`))
      })
      const headers = { cookie: (await signedIn()).cookieHeader(), origin: origins.plain }
      const socket = new WebSocket(`${origins.plain.replace('http', 'ws')}/api/live`, { headers })
      t.after(() => socket.terminate())
      await once(socket, 'open')
      socket.send('there and')
      assert.equal(String((await once(socket, 'message'))[0]), 'there and back')
      assert.equal(authorization, `Bearer ${backend.issued.at(-1).accessToken}`)
    })

    it('speaks HTTP/2 to a backend whose authority is in NODE_EXTRA_CA_CERTS', async () => {
      const { httpVersion, user } = await (await signedIn('extraAuthority')).json('/api/notes')
      assert.deepEqual([httpVersion, user], ['2.0', 'demo'])
    })

    it('sends no password to a backend whose authority it does not know', async () => {
      const { login } = overTls.counts
      await assertError(await createBrowser(origins.unknownAuthority).login(), 502, 'backend_unreachable')
      assert.equal(overTls.counts.login, login)
      await server.waitForLog(/certificate/)
    })

    it('answers 502 when nothing listens', async () => {
      await assertError(await createBrowser(origins.down).login(), 502, 'backend_unreachable')
    })

    it('saves a refresh in a Redis whose authority is in NODE_EXTRA_CA_CERTS', async () => {
      const browser = await signedIn('stored')
      const known = await redis.keys()
      assert.equal((await browser.refresh()).status, 200)
      assert.ok((await redis.keys()).some((key) => !known.includes(key) && !key.endsWith(':probe')))
    })

    it('outlives the worker threads that loaded it, and lets the process end', async () => {
      const env = {
        CONFIG: JSON.stringify({ baseUrl: backend.url, secret: SECRET }),
        LOGIN: JSON.stringify({ username: 'demo', password: PASSWORD }),
      }
      const program = startProgram(runtime, ['workers.mjs'], { cwd: dir, env })
      assert.equal(await program.ended(), 0, program.log())
      assert.equal(program.log().match(/Login answered 200/g)?.length, 2, program.log())
    })

    it('runs `gatehouse init` in a folder whose name has a space, and writes imports with forward slashes', async () => {
      const app = path.join(scratch(), 'my app')
      writeTree(app, { 'package.json': '{"dependencies":{"next":"16"}}', 'src/app/(site)/layout.js': '' })
      const argv = ['node_modules/next-gatehouse/dist/cli/main.js', 'init', '--yes', '--dir', spell(app)]
      const program = startProgram(runtime, argv, { cwd: dir })
      assert.equal(await program.ended(), 0, program.log())
      const read = (file) => fs.readFileSync(path.join(app, file), 'utf8')
      assert.match(read('src/app/(site)/dashboard/page.jsx'), /from '\.\.\/\.\.\/\.\.\/lib\/auth'/)
      assert.match(read('.env.local'), /^AUTH_SECRET=\S{32,}/m)
    })
  })
}
