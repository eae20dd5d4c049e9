asyncapi: 3.0.0
info:
  title: exdate
  version: 1.2.0
  description: Adjusts listed options and futures for corporate actions. Read its topics with isolation.level=read_committed.
defaultContentType: application/avro
channels:
  events:
    address: "{prefix}events"
    description: Corporate actions. One partition.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      Event:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/events.avsc}
  prices:
    address: "{prefix}prices"
    description: Closes and open interest. One partition.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      MarketData:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/prices.avsc}
  positions:
    address: "{prefix}positions"
    description: Position snapshots, keyed by account.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      Position:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/positions.avsc}
  orders:
    address: "{prefix}orders"
    description: Open orders, keyed by account.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      Order:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/orders.avsc}
  adjustments:
    address: "{prefix}adjustments"
    description: Each event's standing result, with its inputs and rules. One partition.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      AdjustmentRecord:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/adjustments.avsc}
  adjusted-positions:
    address: "{prefix}adjusted-positions"
    description: Positions on their new terms, keyed by account.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      AdjustedPositionRecord:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/adjusted-positions.avsc}
  payments:
    address: "{prefix}payments"
    description: Equalisation and cash settlement payments and their reversals, keyed by account.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      PaymentRecord:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/payments.avsc}
  order-cancellations:
    address: "{prefix}order-cancellations"
    description: Orders to cancel, keyed by account.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      CancellationRecord:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/order-cancellations.avsc}
  exceptions:
    address: "{prefix}exceptions"
    description: What is held or warned of, and its clearing.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      ExceptionRecord:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/exceptions.avsc}
  snapshots:
    address: "{prefix}snapshots"
    description: Each source's word that its snapshot is whole. One partition.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      Manifest:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/snapshots.avsc}
  decisions:
    address: "{prefix}decisions"
    description: Approvals, acknowledgements and other decisions. One partition.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      Decision:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/decisions.avsc}
  journal:
    address: "{prefix}journal"
    description: What must outlive retention, by partition and business date.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      JournalEntry:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/journal.avsc}
  postings:
    address: "{prefix}postings"
    description: The lines of the payment runs, which a ledger books. One partition.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      Posting:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/postings.avsc}
  opening-balance:
    address: "{prefix}opening-balance"
    description: What had been paid when the runs began. It is never booked. One partition.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      Posting:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/opening-balance.avsc}
  controls:
    address: "{prefix}controls"
    description: Each run's totals, the approvals that lapsed, and each night's check. One partition.
    parameters: {prefix: {$ref: "#/components/parameters/prefix"}}
    messages:
      Control:
        payload:
          schemaFormat: application/vnd.apache.avro+json;version=1.9.0
          schema: {$ref: ../schemas/avro/controls.avsc}
operations:
  receive-events: {action: receive, channel: {$ref: "#/channels/events"}}
  receive-prices: {action: receive, channel: {$ref: "#/channels/prices"}}
  receive-positions: {action: receive, channel: {$ref: "#/channels/positions"}}
  receive-orders: {action: receive, channel: {$ref: "#/channels/orders"}}
  send-adjustments: {action: send, channel: {$ref: "#/channels/adjustments"}}
  send-adjusted-positions: {action: send, channel: {$ref: "#/channels/adjusted-positions"}}
  send-payments: {action: send, channel: {$ref: "#/channels/payments"}}
  send-order-cancellations: {action: send, channel: {$ref: "#/channels/order-cancellations"}}
  send-exceptions: {action: send, channel: {$ref: "#/channels/exceptions"}}
  receive-snapshots: {action: receive, channel: {$ref: "#/channels/snapshots"}}
  receive-decisions: {action: receive, channel: {$ref: "#/channels/decisions"}}
  send-journal: {action: send, channel: {$ref: "#/channels/journal"}}
  send-postings: {action: send, channel: {$ref: "#/channels/postings"}}
  send-opening-balance: {action: send, channel: {$ref: "#/channels/opening-balance"}}
  send-controls: {action: send, channel: {$ref: "#/channels/controls"}}
components:
  parameters:
    prefix: {description: The value of --topic-prefix., default: exdate.}
