// The binaries under test, packed as for publishing and installed as on each platform.
import { readJson } from '../../scripts/lib/build.mjs'
import { choosePlatforms, releaseBinary } from '../../scripts/lib/platforms.mjs'
import { packRelease } from '../../scripts/lib/release.mjs'
import { install, scratch } from '../install/project.mjs'
import { readTree } from '../support/next-app.mjs'

/** Those named after `npm run test:platforms`, or all. */
export const PLATFORMS = choosePlatforms(process.env.GATEHOUSE_PLATFORMS?.split(',') ?? [])

let tarballs

/** Each package of the release, as a dependency would name it. */
export async function packages() {
  tarballs ??= packRelease(Object.fromEntries(PLATFORMS.map((name) => [name, releaseBinary(name)])), scratch())
  return Object.fromEntries(Object.entries(await tarballs).map(([name, file]) => [name, `file:${file}`]))
}

/** Installs `app/` with no Rust on the PATH. npm is offered every platform's package, and told which system this is. */
export async function installFor(platform) {
  const { 'next-gatehouse': main, ...optionalDependencies } = await packages()
  const { os, cpu, libc = 'glibc' } = readJson('npm', platform, 'package.json')
  return install({
    ...readTree(new URL('app', import.meta.url)),
    'package.json': JSON.stringify({ dependencies: { 'next-gatehouse': main }, optionalDependencies }),
    '.npmrc': `os=${os}\ncpu=${cpu}\nlibc=${libc}\n`,
  })
}
