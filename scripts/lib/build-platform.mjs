// Builds one platform's release binary: with the system's own tools on macOS and Windows, or any of them from Linux.
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'
import { buildJavaScript, cargoLibrary, installNodeModules, readJson, replaceFile } from './build.mjs'
import { macLinking, windowsLinking } from './cross-linking.mjs'
import { hasRustFor, installRustSource, installZig } from './cross-toolchain.mjs'
import { GLIBC, MACOS, RELEASE_DIR, releaseBinary, TARGETS } from './platforms.mjs'
import { ROOT, run, step } from './run.mjs'
import { ensureSystemPackages } from './system.mjs'
import { compareVersions } from './version.mjs'

/** All targets share it, and with it the compiled macros and build scripts. */
const TARGET_DIR = path.join(ROOT, '.work', 'release-target')

/** Builds dist/, and puts the binaries of `platforms` in RELEASE_DIR. One at a time, since each takes every core. */
export async function buildRelease(platforms) {
  await step('npm packages', installNodeModules)
  await step('tsc', buildJavaScript)
  fs.mkdirSync(RELEASE_DIR, { recursive: true })
  for (const platform of platforms) {
    const binary = await step(`cargo, for ${platform} (minutes, the first time)`, () => buildPlatform(platform))
    replaceFile(binary, releaseBinary(platform))
  }
}

/** Builds one platform's binary and returns its path. */
export async function buildPlatform(platform) {
  if (process.platform === 'linux') await ensureSystemPackages('binutils')
  const [system] = readJson('npm', platform, 'package.json').os
  const isNative = system === process.platform && system !== 'linux'
  if (system !== process.platform && process.platform !== 'linux')
    throw new Error(`${platform} can be built on Linux or on its own system, not on ${process.platform}.`)
  const binary = await (isNative ? buildNatively(platform) : buildWithZig(platform))
  const needed = platform.endsWith('gnu') && (await glibcNeededBy(binary))
  if (needed && compareVersions(needed, GLIBC) > 0) throw new Error(`The binary needs glibc ${needed}, not ${GLIBC}.`)
  return binary
}

function buildNatively(platform) {
  // A static C runtime spares Windows users the Visual C++ redistributable.
  const flags = platform.startsWith('windows') ? ['-Ctarget-feature=+crt-static'] : []
  return cargoLibrary('build', ['--target', TARGETS[platform]], environment(flags))
}

/** Linux too links through zig, which can target an older C library than the machine's. */
async function buildWithZig(platform) {
  const zig = await installZig()
  const { target, suffix = '', flags = [], env } = await crossSettings(platform, zig)
  const rust = (await hasRustFor(target)) ? { args: [] } : await installRustSource()
  const remap = rust.source ? [`--remap-path-prefix=${rust.source}=/rust`] : []
  return cargoLibrary('zigbuild', ['--target', target + suffix, ...rust.args], {
    ...environment([...flags, ...remap]),
    ...zig.env,
    ...rust.env,
    ...env,
  })
}

function environment(flags) {
  // Panic messages name source files, and should not name the builder's home.
  const remap = `--remap-path-prefix=${process.env.CARGO_HOME ?? path.join(os.homedir(), '.cargo')}=/cargo`
  return {
    CARGO_TARGET_DIR: TARGET_DIR,
    CARGO_ENCODED_RUSTFLAGS: [...flags, remap].join('\x1f'),
    MACOSX_DEPLOYMENT_TARGET: MACOS,
  }
}

async function crossSettings(platform, zig) {
  const target = TARGETS[platform]
  if (platform.endsWith('gnu')) return { target, suffix: `.${GLIBC}` }
  // A static musl rules out a shared library.
  if (platform.endsWith('musl')) return { target, flags: ['-Ctarget-feature=-crt-static'] }
  if (platform.startsWith('darwin')) return { target, flags: await macLinking(zig) }
  // Microsoft's libraries cannot be had on Linux. This target calls the same C runtime, which is part of Windows.
  return { target: 'x86_64-pc-windows-gnullvm', ...windowsLinking() }
}

/** The newest glibc version that a Linux binary asks for. */
export async function glibcNeededBy(binary) {
  const { stdout } = await run('readelf', ['--version-info', binary])
  const versions = [...stdout.matchAll(/GLIBC_(\d[\d.]*)/g)].map((match) => match[1])
  if (versions.length === 0) throw new Error(`${binary} names no version of glibc.`)
  return versions.toSorted(compareVersions).at(-1)
}
