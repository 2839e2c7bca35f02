// The build step of Netlify's plugin, and the edge function that it writes, under Deno.
import fs from 'node:fs'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import { run } from '../../scripts/lib/run.mjs'
import { freePort } from '../support/index.mjs'
import { nextBuild } from '../support/next-app.mjs'
import { installed, startOrigin, startProgram } from './hosts.mjs'

export const PLUGIN = { '@netlify/plugin-nextjs': '5.16.2' }
export const EDGE_FUNCTIONS = '.netlify/edge-functions'
export const SERVER_FUNCTIONS = '.netlify/functions-internal'

const DENO = { deno: '2.9.6' }
const DENO_ENV = { DENO_NO_UPDATE_CHECK: '1', DENO_NO_PACKAGE_JSON: '1' }
const RUN_STEP = fileURLToPath(new URL('netlify-step.mjs', import.meta.url))

/** Stands in for Netlify's network: it routes by the manifest, and gives the function its context. */
const HOST = `
  const { functions } = JSON.parse(Deno.readTextFileSync('manifest.json'))
  const { default: handler } = await import(\`./\${functions[0].function}/\${functions[0].function}.js\`)
  const [port, origin] = Deno.args
  function next(request) {
    const { host, pathname, search } = new URL(request.url)
    const headers = new Headers([...request.headers, ['x-forwarded-host', host]])
    return fetch(origin + pathname + search, { method: request.method, headers, body: request.body, redirect: 'manual' })
  }
  const context = { geo: {}, next, site: { url: 'http://127.0.0.1:' + port }, deploy: { published: true } }
  globalThis.Netlify = { context, env: Deno.env }
  Deno.serve({ hostname: '127.0.0.1', port: Number(port), onListen() {} }, async (incoming) => {
    const request = new Request(incoming)
    const isMatched = functions.some(({ pattern }) => new RegExp(pattern).test(new URL(request.url).pathname))
    return (isMatched && (await handler(request, context))) || next(request)
  })`

/** `next build` between the plugin's steps, with no secret set. Gives Next's log. */
export async function netlifyBuild(dir, args) {
  await run(process.execPath, [RUN_STEP, 'onPreBuild'], { cwd: dir })
  // The first step sets this for the build.
  const log = await nextBuild(dir, args, { NEXT_PRIVATE_STANDALONE: 'true' })
  await run(process.execPath, [RUN_STEP, 'onBuild'], { cwd: dir })
  return log
}

let deno

/** The binary itself, since a signal would end only its launcher. */
async function installDeno() {
  const launcher = path.join(await installed(DENO), 'node_modules/.bin/deno')
  return (await run(launcher, ['eval', 'console.log(Deno.execPath())'], { env: DENO_ENV })).stdout.trim()
}

/** Serves the edge function of a built app until the test ends, and gives its URL. */
export async function startEdgeFunction(t, dir, env) {
  const program = await (deno ??= installDeno())
  const [origin, port, cwd] = [await startOrigin(t, env), await freePort(), path.join(dir, EDGE_FUNCTIONS)]
  fs.writeFileSync(path.join(cwd, 'host.js'), HOST)
  const allowed = ['--allow-net=127.0.0.1', '--allow-read', '--allow-env', '--allow-sys']
  const args = ['run', '--no-config', '--no-remote', ...allowed, 'host.js', String(port), origin.url]
  const url = `http://127.0.0.1:${port}`
  await startProgram(t, url, program, args, { cwd, env: { ...env, ...DENO_ENV } })
  return url
}
