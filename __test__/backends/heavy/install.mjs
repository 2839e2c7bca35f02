// Each folder here with a package.json is installed into .work/real, once for each content of that file.
import fs from 'node:fs'
import path from 'node:path'
import { MINUTE, ROOT, runPersistently } from '../../../scripts/lib/run.mjs'
import { installNode } from '../../../scripts/lib/tools.mjs'

export const sourceOf = (name) => path.join(ROOT, '__test__/backends/heavy', name)
const homeOf = (name) => path.join(ROOT, '.work/real', name)

/** Strapi, Directus and Payload need a newer Node than this package does. */
export const backendNode = () => installNode('22.22.3')

/** Resolves to the folder that the app runs in. */
export async function install(name) {
  const home = homeOf(name)
  fs.cpSync(sourceOf(name), home, { recursive: true })
  const wanted = fs.readFileSync(path.join(home, 'package.json'), 'utf8')
  const stamp = path.join(home, 'node_modules/.installed')
  if (fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8') === wanted) return home

  const reset = () => fs.rmSync(path.join(home, 'node_modules'), { recursive: true, force: true })
  reset()
  // Install scripts would compile database drivers that go unused.
  const args = ['install', '--no-audit', '--no-fund', '--no-package-lock', '--ignore-scripts']
  const env = { PATH: [path.dirname(await backendNode()), process.env.PATH].join(path.delimiter) }
  await runPersistently('npm', args, { cwd: home, env, deadline: 15 * MINUTE, reset })
  fs.writeFileSync(stamp, wanted)
  return home
}
