// What the samples in the manual and in doc comments may use without declaring it.
declare class OrderPlaced {
  constructor(orderId: string);
  readonly orderId: string;
}
declare class OrderShipped {
  constructor(orderId: string);
  readonly orderId: string;
}
declare const mux: import('typemux').TypeMux;
declare const socket: import('node:net').Socket;
declare function placeOrder(orderId: string): Promise<void>;
declare function sendReceipt(event: OrderPlaced): Promise<void>;
