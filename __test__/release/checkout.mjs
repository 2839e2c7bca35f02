// The release's scripts, run in the checkout or in a copy of it.
import fs from 'node:fs'
import path from 'node:path'
import { TARGETS } from '../../scripts/lib/platforms.mjs'
import { ROOT } from '../../scripts/lib/run.mjs'
import { scratch } from '../install/project.mjs'

/** Where `npm run test:release` packs the real binaries. */
export const TARBALLS = path.join(ROOT, '.work', 'tarballs')

const FOLDERS = ['dist', 'examples', 'js', 'npm', 'scripts']
const FILES = /^(Cargo\.\w+|package(-lock)?\.json|index\.d\.ts|LICENSE|THIRD-PARTY-LICENSES\.txt|\w+\.md)$/

/** A copy of what the scripts read, for a test to change. The scripts in it work on the copy. */
export function copyCheckout() {
  const dir = scratch()
  const filter = (source) => !/^(node_modules|\.next)$/.test(path.basename(source))
  for (const name of fs.readdirSync(ROOT).filter((each) => FOLDERS.includes(each) || FILES.test(each)))
    fs.cpSync(path.join(ROOT, name), path.join(dir, name), { recursive: true, filter })
  return dir
}

/** Packs a copy as it stands, with a small file for each binary, and returns the tarballs' folder. */
export async function packCopy(machine, dir, env, platforms = Object.keys(TARGETS)) {
  const folder = path.join(dir, 'tarballs')
  const binaries = Object.fromEntries(platforms.map((platform) => [platform, 'LICENSE']))
  const source = `import { packRelease } from './scripts/lib/release.mjs'
    await packRelease(${JSON.stringify(binaries)}, ${JSON.stringify(folder)})`
  await machine('node', ['--input-type=module', '--eval', source], { cwd: dir, env })
  return folder
}

/** The workflow's last step. */
export function publish(machine, { dir = ROOT, folder = TARBALLS, env, flags = [] }) {
  return machine('node', ['scripts/release.mjs', 'publish', folder, ...flags], { cwd: dir, env })
}
