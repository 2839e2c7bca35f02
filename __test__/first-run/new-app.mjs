// Apps as the real create-next-app makes them, with the packed tarball installed.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { MINUTE, ROOT, run, runPersistently } from '../../scripts/lib/run.mjs'
import { packed, scratch } from '../install/project.mjs'
import { nextBuild, startNext } from '../support/next-app.mjs'

const CREATE_NEXT_APP = '16.4.3'
const SCREENSHOTS = path.join(ROOT, '.work', 'first-run')

// npm hands its settings to scripts as variables, and those would make these installs the checkout's.
const inherited = Object.keys(process.env).filter((name) => /^npm_(config_local_prefix|package|lifecycle)/.test(name))
export const ENV = {
  ...Object.fromEntries([...inherited, 'API_URL', 'AUTH_SECRET', 'CI'].map((name) => [name, undefined])),
  // create-next-app keeps earlier answers here, and would take them for its defaults.
  XDG_CONFIG_HOME: scratch(),
  NEXT_TELEMETRY_DISABLED: '1',
}

/** Returns the app's folder, and all that `npm install <tarball>` printed. */
export async function createApp(args = [], version = CREATE_NEXT_APP) {
  const dir = path.join(scratch(), 'app')
  const reset = () => fs.rmSync(dir, { recursive: true, force: true })
  const options = { env: ENV, deadline: 10 * MINUTE }
  await runPersistently('npx', ['--yes', `create-next-app@${version}`, dir, '--yes', ...args], {
    ...options,
    cwd: scratch(),
    reset,
  })
  const { stdout, stderr } = await runPersistently('npm', ['install', '--no-audit', await packed()], {
    ...options,
    cwd: dir,
  })
  return { dir, installLog: stdout + stderr }
}

/** Takes the app back to the commit that create-next-app made of it. The package stays installed. */
export async function restore(dir) {
  await run('git', ['checkout', '--', '.', ':!package.json', ':!package-lock.json'], { cwd: dir })
  await run('git', ['clean', '-fdxq', '--exclude=node_modules', '--exclude=.next'], { cwd: dir })
  // The build's cache may stay, but these name the pages that were there.
  for (const name of ['dev', 'types']) fs.rmSync(path.join(dir, '.next', name), { recursive: true, force: true })
}

/** Replaces a part of one of the app's files. */
export function edit(dir, file, part, replacement) {
  const source = fs.readFileSync(path.join(dir, file), 'utf8')
  const edited = source.replace(part, replacement)
  assert.notEqual(edited, source, `${file} has no ${part}`)
  fs.writeFileSync(path.join(dir, file), edited)
}

/** The template's layout has `next build` fetch two fonts from Google. Next's own switch answers for it, offline. */
function fontAnswers() {
  const answers = ['Geist', 'Geist Mono'].map((family) => [
    `https://fonts.googleapis.com/css2?family=${family.replace(' ', '+')}:wght@100..900&display=swap`,
    `@font-face { font-family: '${family}'; src: local('Arial'); }`,
  ])
  const file = path.join(scratch(), 'fonts.json')
  fs.writeFileSync(file, JSON.stringify(Object.fromEntries(answers)))
  return file
}

export const build = (dir) => nextBuild(dir, [], { ...ENV, NEXT_FONT_GOOGLE_MOCKED_RESPONSES: fontAnswers() })

/** Runs the app with only its own .env files, at the name that a user would type. */
export async function serve(dir, { env, ...options } = {}) {
  const variables = { ...ENV, NEXT_FONT_GOOGLE_MOCKED_RESPONSES: fontAnswers(), ...env }
  const server = await startNext(dir, { ...options, env: variables })
  return { ...server, url: `http://localhost:${server.port}` }
}

/** Kept in .work/first-run, to look at. */
// To hide the caret Playwright styles each input, which React reports if it has yet to hydrate.
export const screenshot = (page, name) =>
  page.screenshot({ caret: 'initial', path: path.join(SCREENSHOTS, `${name}.png`) })
