// The steps of a release. .github/workflows/release.yml calls them, and `npm run test:release` rehearses them.
//   version <version>  writes the version wherever it is stated
//   build <platform>   builds dist/ and that platform's binary into the root
//   pack <folder>      builds dist/, and packs it and every platform's binary from .work/release
//   publish <folder>   publishes those of the packed tarballs that the registry lacks
import path from 'node:path'
import { buildPlatform } from './lib/build-platform.mjs'
import { buildJavaScript, installNodeModules, replaceFile } from './lib/build.mjs'
import { writeCrateLicences } from './lib/crate-licences.mjs'
import { binaryName, choosePlatforms, releaseBinary, TARGETS } from './lib/platforms.mjs'
import { publishRelease } from './lib/publish.mjs'
import { packRelease } from './lib/release.mjs'
import { main, ROOT, step } from './lib/run.mjs'
import { checkVersion, isOfThisVersion, setVersion } from './lib/version.mjs'

const USAGE = 'Usage: release.mjs version <version> | build <platform> | pack <folder> | publish <folder>'

async function buildDist() {
  await step('npm packages', installNodeModules)
  await step('tsc', buildJavaScript)
}

const COMMANDS = {
  version: setVersion,
  async build(name) {
    const [platform] = choosePlatforms([name])
    await buildDist()
    const binary = await step(`cargo, for ${platform}`, () => buildPlatform(platform))
    replaceFile(binary, path.join(ROOT, binaryName(platform)))
  },
  async pack(folder) {
    const lacking = Object.keys(TARGETS).filter((platform) => !isOfThisVersion(releaseBinary(platform)))
    if (lacking.length > 0)
      throw new Error(`Not every binary is built as this version. Run \`npm run build:release ${lacking.join(' ')}\`.`)
    await buildDist()
    await step('licences', writeCrateLicences)
    const binaries = Object.fromEntries(Object.keys(TARGETS).map((platform) => [platform, releaseBinary(platform)]))
    console.log(Object.values(await packRelease(binaries, path.resolve(folder))).join('\n'))
  },
  publish: (folder) => publishRelease(path.resolve(folder)),
}

await main(async () => {
  const [command, argument, ...rest] = process.argv.slice(2)
  // A flag such as --dry-run must not be passed over by a command that publishes.
  if (!Object.hasOwn(COMMANDS, command) || !argument || rest.length > 0) throw new Error(USAGE)
  const { GITHUB_REF_TYPE: type, GITHUB_REF_NAME: name } = process.env
  if (command !== 'version') checkVersion(type === 'tag' ? name : undefined)
  await COMMANDS[command](argument)
})
