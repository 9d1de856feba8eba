! Puts the loads of bus 25 behind a transformer. The addition is this project's own.

New Transformer.works buses=[25 works] kvs=[12.66 0.48] kvas=[1000 1000] xhl=4 %loadloss=1
Edit Load.25a bus1=works.1 kv=0.27713
Edit Load.25b bus1=works.2 kv=0.27713
Edit Load.25c bus1=works.3 kv=0.27713

Set VoltageBases=[12.66 0.48]
CalcVoltageBases
SetBusXY bus=works x=500 y=400
