// What `init` asks in a terminal.
import type * as Clack from '@clack/prompts' with { 'resolution-mode': 'import' }
import { presetNamed, presetNames, type Contract } from './contract'
import { variable } from './env'
import { findContract } from './find-contract'
import { issuerUrl } from './issuer'
import { guessContract, summaryOf, tried, untried, usualAccountField, type Setup } from './setup'
import { backendUrl } from './usage'

/** The part of the library that scripts/lib/bundle-prompts.mjs puts into dist/. */
type Prompts = Pick<typeof Clack, 'intro' | 'log' | 'outro' | 'password' | 'select' | 'text'>

const prompts = (): Prompts => require('./vendor/clack.js')

class Cancelled extends Error {}

const LOCAL_BACKEND = 'http://localhost:8000'

/** `null` when the user cancels. */
export async function askForSetup(): Promise<Setup | null> {
  prompts().intro('gatehouse init')
  try {
    let url = variable('API_URL') ?? LOCAL_BACKEND
    let setup: Setup | undefined
    while (!setup) {
      url = await askForUrl("Your backend's URL", url, (text) => backendUrl(text, 'It'))
      setup = await askAboutLogin(url)
    }
    prompts().outro('Writing the files.')
    return setup
  } catch (error) {
    if (!(error instanceof Cancelled)) throw error
    prompts().outro('Nothing was written.')
    return null
  }
}

async function askAboutLogin(url: string): Promise<Setup | undefined> {
  const way = await choose('How do users log in?', {
    account: 'With a password. Find the settings with a test account',
    preset: 'With a password. I have no test account at hand',
    issuer: 'At an OpenID provider',
  })
  if (way === 'account') return askForAccount(url)
  if (way === 'preset') return askForPreset(url)
  return { ...untried(url, {}), issuer: await askForUrl("The provider's issuer URL", undefined, issuerUrl) }
}

/** `undefined` when the user wants to start again. */
async function askForAccount(url: string): Promise<Setup | undefined> {
  const { log, password, text } = prompts()
  const validate = (value?: string) => (value ? undefined : 'This is needed.')
  log.info('The account is logged in and out, which on some backends ends its other sessions. It is not saved.')
  const name = await answerTo(text({ message: 'Its username or email address', validate }))
  // A username may be an address too.
  const field = name.includes('@') ? await askForField('email') : 'username'
  return tryAccount(url, { [field]: name, password: await answerTo(password({ message: 'Its password', validate })) })
}

async function tryAccount(url: string, fields: Record<string, string>, chosen?: Contract): Promise<Setup | undefined> {
  const { log } = prompts()
  log.step('Trying the backend…')
  const outcome = await findContract(url, chosen ?? {}, fields, { isChosen: Boolean(chosen) }).catch(
    (error: Error) => error,
  )
  const finding = outcome instanceof Error ? undefined : outcome
  if (finding && finding.report.config !== null) {
    log.success(summaryOf(finding))
    return tried(finding, fields)
  }
  log.error(outcome instanceof Error ? outcome.message : outcome.text)
  const next = await choose('What now?', {
    ...(finding?.suggestion && { cookie: 'Take that cookie for the token' }),
    account: 'Enter the account again',
    url: 'Start again from the URL',
    anyway: 'Write the files anyway. I will describe the backend in the config',
    stop: 'Stop, to run init again with options',
  })
  if (next === 'stop') throw new Cancelled()
  if (next === 'cookie') return tryAccount(url, fields, finding?.suggestion)
  if (next === 'anyway') return untried(url, finding?.contract ?? {}, Object.keys(fields)[0])
  return next === 'account' ? askForAccount(url) : undefined
}

async function askForPreset(url: string): Promise<Setup> {
  prompts().log.step('Looking for a login path…')
  const guess = await guessContract(url, {})
  const names = Object.fromEntries(presetNames.map((name) => [name, name]))
  const name = await choose('Which preset fits the backend?', { none: 'None of these', ...names }, guess?.preset)
  const preset = name === 'none' ? undefined : presetNamed(name)
  const contract = guess && guess.preset === preset ? guess : { preset }
  return untried(url, contract, await askForField(usualAccountField(contract)))
}

const askForField = (usual: string): Promise<string> =>
  choose('Which login field names the user?', { email: 'email', username: 'username' }, usual)

async function askForUrl(message: string, usual: string | undefined, parse: (text: string) => string): Promise<string> {
  function validate(text?: string): string | undefined {
    try {
      parse(text || usual || '')
      return undefined
    } catch (error) {
      return (error as Error).message.replace(/^--\w+/, 'It')
    }
  }
  return parse(await answerTo(prompts().text({ message, placeholder: usual, defaultValue: usual, validate })))
}

function choose(message: string, labels: Record<string, string>, initialValue?: string): Promise<string> {
  const options = Object.entries(labels).map(([value, label]) => ({ value, label }))
  return answerTo(prompts().select({ message, options, initialValue, maxItems: 10 }))
}

async function answerTo(question: Promise<string | symbol>): Promise<string> {
  const answer = await question
  if (typeof answer === 'symbol') throw new Cancelled()
  return answer
}
