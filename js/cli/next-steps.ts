// What `init` leaves for the user to do.
import type { App } from './app'
import type { ContractOptions } from './contract-options'
import { variable } from './env'
import { addressesOf, addressLines, LOCAL_APP } from './issuer'
import type { Planned } from './plan'
import type { Setup } from './setup'
import { commandLine } from './usage'

interface Outcome {
  config: Planned
  pages: Planned[]
  locales: string[] | undefined
  /** The options that chose the contract, which `doctor` needs again. */
  given: ContractOptions
}

// Not --header, whose value may be a key.
const REPEATED = ['preset', 'prefix', 'mode', 'login', 'me', 'refresh', 'logout', 'backend'] as const
const INDENT = '\n       '

export function nextSteps(app: App, setup: Setup, outcome: Outcome): string {
  const { config, pages, locales } = outcome
  const dashboard = `${LOCAL_APP}${app.basePath}${locales ? `/${locales[0] ?? 'en'}` : ''}/dashboard`
  const hasDashboard = pages.some(({ path }) => path.includes('dashboard'))
  const steps = [
    ...((setup.url ?? variable('API_URL')) ? [] : ["Set API_URL in .env.local to your backend's address."]),
    ...(setup.issuer ? providerSteps(app, setup.issuer, config.existing) : passwordSteps(app, setup, outcome)),
    ...(hasDashboard ? [`Run \`npm run dev\`, open ${dashboard} and log in.`] : []),
    `Call the backend as ${app.basePath}/api/<path>, and read the user with getServerSession(auth).`,
  ]
  return `\nNext:\n${steps.map((step, index) => `  ${index + 1}. ${step}`).join('\n')}`
}

function passwordSteps(app: App, setup: Setup, { config, pages, given }: Outcome): string[] {
  const form = pages.find(({ path, existing }) => !existing && path.includes('login-form'))
  const steps = []
  if (config.existing && setup.isTried) {
    steps.push([`Check that ${config.existing} has these lines:`, ...setup.backendLines].join(INDENT))
  }
  const isDescribed = REPEATED.some((name) => given[name])
  if (!setup.isTried && (!config.existing || isDescribed)) {
    const doctor = doctorCommand(setup.accountFields[0]!, given)
    steps.push(`Run ${doctor}, and paste its block into ${config.existing ?? config.path}.`)
  }
  if (setup.lacksUser) {
    steps.push(
      `No route that returns the user was found. If there is one, set \`backend.me\` to its path in ${config.existing ?? config.path}.`,
    )
  }
  if (form && !setup.isTried) {
    steps.push(`The form sends "${setup.accountFields[0]}" and "password". For other fields, edit ${form.path}.`)
  }
  if (!pages.some(({ path }) => path.includes('login-form')))
    steps.push(`Have your login page post its fields to ${app.basePath}/api/auth/login.`)
  return steps
}

function doctorCommand(field: string, given: ContractOptions): string {
  const contract = REPEATED.flatMap((name) => (given[name] ? [`--${name}`, given[name]] : []))
  const hasOption = field === 'email' || field === 'username'
  const account = hasOption ? [`--${field}`, 'YOUR_TEST_ACCOUNT'] : ['--field', `${field}=YOUR_TEST_ACCOUNT`]
  return commandLine('doctor', ...contract, ...account)
}

function providerSteps({ basePath }: App, issuer: string, keptConfig: string | undefined): string[] {
  const addresses = addressesOf((variable('APP_URL') ?? LOCAL_APP + basePath).replace(/\/+$/, ''), '/api')
  return [
    ['Register a confidential client at the provider, with these addresses:', ...addressLines(addresses)].join(INDENT),
    'Set OIDC_CLIENT_ID and OIDC_CLIENT_SECRET in .env.local.',
    `Run ${commandLine('doctor', '--issuer', issuer)}${keptConfig ? `, and paste its block into ${keptConfig}` : ''}.`,
    `Link to ${basePath}/api/auth/login with a plain <a>. Visitors to /dashboard are sent there.`,
  ]
}
