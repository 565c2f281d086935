export abstract class OrderEvent {
  constructor(readonly orderId = '1') {}
}
export class OrderPlaced extends OrderEvent {}
export class OrderShipped extends OrderEvent {}
export class Ping {
  constructor(readonly n = 0) {}
}
export class Pong {}
